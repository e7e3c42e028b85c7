"""Addresses of a service."""

import ipaddress
import re
from dataclasses import dataclass

from tomo_daq.errors import InputError

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5750"

_FORM = re.compile(r"(?:tcp://)?(\*|[\w.-]+|\[[0-9A-Fa-f:.]+\]):(\*|\d{1,5})", re.ASCII)


@dataclass(frozen=True)
class Endpoint:
    host: str
    port: int
    """The TCP port. With 0, a service takes a free one."""

    @property
    def ipv6(self) -> bool:
        return self.host.startswith("[")

    @property
    def loopback(self) -> bool:
        """Whether the address is certain to stay on this PC. A name is not: it could resolve to anything."""
        try:
            return ipaddress.ip_address(self.host.strip("[]")).is_loopback
        except ValueError:
            return False

    def __str__(self) -> str:
        return f"tcp://{self.host}:{self.port or '*'}"


def parse_endpoint(text: str) -> Endpoint:
    match = _FORM.fullmatch(text) if isinstance(text, str) else None
    port = int(match[2].replace("*", "0")) if match else 0
    if match is None or port > 65535:
        raise InputError(
            f"{text!r:.80} is not an endpoint: write tcp://HOST:PORT, such as {DEFAULT_ENDPOINT}"
        )
    return Endpoint("127.0.0.1" if match[1].lower() == "localhost" else match[1], port)
