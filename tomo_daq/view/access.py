"""Telling our own page's requests from others. Any web site that a user visits can send to loopback."""

import ipaddress
import re
import socket

_HOST = re.compile(r"(\[[0-9a-f:.]+\]|[a-z0-9._-]+)(?::\d{1,5})?", re.ASCII)


def is_loopback(host: str) -> bool:
    address = _address(host)
    return host.lower() == "localhost" if address is None else address.is_loopback


def refusal(host: str | None, origin: str | None, listening: str, site: str | None = None) -> str:
    """Why a request with these headers is refused by a view that listens on `listening`; or nothing.

    A site can make its own name resolve to this PC, but the browser then sends that name as the host. So
    only addresses and this PC's names pass. The port is free, since a tunnel may change it.

    Another site's image or link carries no Origin, but browsers mark it in Sec-Fetch-Site, which is `site`.
    """
    match = _HOST.fullmatch((host or "").lower())
    if match is None or not _is_ours(match[1], listening):
        return "The Host header does not name this view. Open the address that it printed."
    if origin is not None and origin.lower() != f"http://{match[0]}":
        return "The Origin header is another site's. Only the view's own page may use it."
    if site not in (None, "none", "same-origin"):
        return "The request comes from another site. Only the view's own page may use it."
    return ""


def _is_ours(name: str, listening: str) -> bool:
    if is_loopback(name) or is_loopback(listening):
        return is_loopback(name)
    return _address(name) is not None or name in (listening.lower(), socket.gethostname().lower())


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return None
