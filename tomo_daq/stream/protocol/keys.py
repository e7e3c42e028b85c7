"""CURVE keys: making them, and reading them for a service or a client.

FOLDER/service.secret       the service's own key; it stays on the service's PC
FOLDER/allowed/NAME.public  one for each client that may connect
FOLDER/NAME.secret          a client's own key and the service's public one; it moves to the client's PC
"""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias, TypeVar

import zmq
from pydantic import AfterValidator, BaseModel, Field, ValidationError
from zmq.utils import z85

from tomo_daq.errors import InputError

StrPath: TypeAlias = str | os.PathLike[str]


def _decodable(key: str) -> str:
    try:
        z85.decode(key.encode())
    except Exception as error:  # the decoder raises KeyError or struct.error, by the kind of damage
        raise ValueError("not a key") from error
    return key


Key: TypeAlias = Annotated[str, Field(min_length=40, max_length=40), AfterValidator(_decodable)]


class _KeyFile(BaseModel, extra="forbid"):
    version: Literal[1] = 1


class PublicKey(_KeyFile):
    public: Key


class ServiceKey(PublicKey):
    secret: Key = Field(repr=False)


class ClientKey(ServiceKey):
    service: Key


K = TypeVar("K", bound=_KeyFile)


def make_keys(folder: StrPath, clients: Sequence[str]) -> list[Path]:
    """Make the service's key unless it exists, and a key for each client. Returns the clients' files."""
    folder = Path(folder)
    for name in clients:
        if not re.fullmatch(r"[A-Za-z0-9][\w-]{0,63}", name, re.ASCII) or name.lower() == "service":
            raise InputError(
                f"{name!r:.80} cannot name a client: use letters, digits and -, and not 'service'"
            )
        taken = (folder / "allowed" / f"{name}.public").exists() or (folder / f"{name}.secret").exists()
        if taken or [other.lower() for other in clients].count(name.lower()) > 1:
            raise InputError(f"there is already a key named {name}: choose another name, or delete its files")
    (folder / "allowed").mkdir(parents=True, exist_ok=True)
    if not (folder / "service.secret").exists():
        _write(folder / "service.secret", ServiceKey(**_new_pair()))
    service = service_key(folder)
    for name in clients:
        key = ClientKey(service=service.public, **_new_pair())
        _write(folder / f"{name}.secret", key)
        _write(folder / "allowed" / f"{name}.public", PublicKey(public=key.public))
    return [folder / f"{name}.secret" for name in clients]


def service_key(folder: StrPath) -> ServiceKey:
    return _read(Path(folder, "service.secret"), ServiceKey, "a service's key")


def client_key(path: StrPath) -> ClientKey:
    return _read(Path(path), ClientKey, "a client's NAME.secret file")


def allowed_keys(folder: StrPath) -> set[bytes]:
    """The raw public keys of the clients that may connect."""
    paths = Path(folder, "allowed").glob("*.public")
    return {z85.decode(_read(path, PublicKey, "a public key").public.encode()) for path in paths}


def _new_pair() -> dict[str, Any]:
    public, secret = zmq.curve_keypair()
    return {"public": public.decode(), "secret": secret.decode()}


def _write(path: Path, key: _KeyFile) -> None:
    with open(path, "x", encoding="ascii", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(key.model_dump_json(indent=2) + "\n")


def _read(path: Path, kind: type[K], what: str) -> K:
    try:
        with path.open("rb") as file:
            return kind.model_validate_json(file.read(4096))
    except OSError as error:
        raise InputError(f"{path} should be {what}, made by `tomo-daq keys`: {error.strerror}") from None
    except ValidationError:
        # Pydantic's message would quote the secret.
        raise InputError(f"{path} is not {what}, as made by `tomo-daq keys`") from None
