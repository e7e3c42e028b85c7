"""The service's one socket, and who is let in."""

import logging

import zmq

from tomo_daq.errors import InputError, StreamError
from tomo_daq.stream.protocol.endpoint import parse_endpoint
from tomo_daq.stream.protocol.keys import StrPath, allowed_keys, service_key
from tomo_daq.stream.protocol.limits import MAX_FRAME_BYTES
from tomo_daq.stream.protocol.wire import Frames

log = logging.getLogger(__name__)

QUEUED_MESSAGES = 16
"""The queue length for each peer and direction. When it is full, a sender waits and replies are dropped."""


def check_exposure(endpoint: str, keys: StrPath | None, insecure: bool) -> None:
    """Raise `InputError` if listening here would let other computers in without the user having said so."""
    if keys is None and not insecure and not parse_endpoint(endpoint).loopback:
        raise InputError(
            f"{endpoint} can be reached from other computers: give `keys` with a folder from"
            " `tomo-daq keys`, or `insecure=True` to let anyone on the network send and read"
        )
    if keys is not None and insecure:
        raise InputError("give either `keys` or `insecure=True`, not both")


class Listener:
    """A ROUTER socket: on loopback, or behind CURVE keys, or declared `insecure`."""

    def __init__(self, endpoint: str, keys: StrPath | None, insecure: bool) -> None:
        address = parse_endpoint(endpoint)
        check_exposure(endpoint, keys, insecure)
        key = None if keys is None else service_key(keys)
        if keys is not None and not allowed_keys(keys):
            raise InputError(f"{keys} allows no client: add one with `tomo-daq keys`")
        self._keys = keys
        self._context = zmq.Context()
        # ZeroMQ asks this socket whether to admit each new peer. Bind it first, since without it all get in.
        self._authenticator = self._context.socket(zmq.REP)
        self._authenticator.bind("inproc://zeromq.zap.01")
        socket = self._socket = self._context.socket(zmq.ROUTER)
        socket.zap_domain = b"tomo-daq"
        socket.ipv6 = address.ipv6
        socket.maxmsgsize = MAX_FRAME_BYTES
        socket.rcvhwm = socket.sndhwm = QUEUED_MESSAGES
        socket.tcp_keepalive = 1
        if key is not None:
            socket.curve_secretkey = key.secret.encode()
            socket.curve_server = True
        try:
            socket.bind(str(address))
        except zmq.ZMQError as error:
            self.close()
            raise StreamError(f"cannot listen on {endpoint}: {zmq.strerror(error.errno or 0)}") from None
        self.endpoint = socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def wait(self, seconds: float, also: int) -> None:
        """Sleep until a message arrives or the system socket `also` can be read, and see to new peers."""
        poller = zmq.Poller()
        for socket in (self._socket, self._authenticator, also):
            poller.register(socket, zmq.POLLIN)
        if self._authenticator in dict(poller.poll(int(1000 * seconds) + 1)):
            self._admit()

    def receive(self) -> tuple[bytes, Frames] | None:
        """The next message and who sent it, if one has come."""
        try:
            peer, *frames = self._socket.recv_multipart(zmq.NOBLOCK, copy=False)
        except zmq.Again:
            return None
        return peer.bytes, [frame.buffer for frame in frames]

    def send(self, peer: bytes, frames: Frames) -> None:
        self._socket.send_multipart([peer, *frames], zmq.NOBLOCK, copy=False)

    def close(self) -> None:
        self._socket.close(linger=200)
        self._authenticator.close(linger=0)
        self._context.term()

    def _admit(self) -> None:
        """Answer one request of the ZeroMQ Authentication Protocol (RFC 27)."""
        version, request, _, address, _, mechanism, *credentials = self._authenticator.recv_multipart()
        allowed = self._keys is None
        if self._keys is not None and mechanism == b"CURVE":
            try:
                # Read afresh, so that a client can be added or struck off without a restart.
                allowed = credentials[0] in allowed_keys(self._keys)
            except InputError as error:
                log.error("%s", error)
        if not allowed:
            log.warning("refused %s: its key is not on the list", address.decode(errors="replace"))
        self._authenticator.send_multipart([version, request, b"200" if allowed else b"400", b"", b"", b""])
