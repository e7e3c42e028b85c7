"""The connection of a sender or a client to a service."""

import uuid
from contextlib import suppress

import zmq
from zmq.utils.monitor import recv_monitor_message

from tomo_daq.errors import InputError, StreamError
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.stream.protocol.endpoint import parse_endpoint
from tomo_daq.stream.protocol.keys import StrPath, client_key
from tomo_daq.stream.protocol.limits import MAX_REPLY_BYTES
from tomo_daq.stream.protocol.messages import Outgoing, Refused
from tomo_daq.stream.protocol.wire import Frames, decode_reply

ABSENT = "nothing is listening there: is `tomo-daq serve` running?"
_TROUBLES: dict[int, str] = {
    zmq.EVENT_HANDSHAKE_SUCCEEDED: "",
    zmq.EVENT_CONNECT_RETRIED: ABSENT,
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL: "it hung up at once: does it need keys, and are these its keys?",
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: "one side uses keys and the other does not, or it is no service",
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "this key is not on its list of allowed clients",
}
_HOPELESS = (zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL, zmq.EVENT_HANDSHAKE_FAILED_AUTH)


class Connection:
    """A DEALER socket that never blocks, and knows why it is not getting through. One thread at a time."""

    def __init__(self, endpoint: str, keys: StrPath | None) -> None:
        self.endpoint = parse_endpoint(endpoint)
        if self.endpoint.host == "*" or not self.endpoint.port:
            raise InputError(f"cannot connect to {endpoint}: name the service's host and port")
        self._key = None if keys is None else client_key(keys)
        self.trouble = ""
        """What went wrong with the last attempt to connect."""
        self._dial()

    def redial(self) -> None:
        """Reconnect, dropping whatever is queued. ZeroMQ does not notice a link that died without closing."""
        self.close()
        self._dial()

    def send(self, frames: Frames) -> bool:
        """Queue a message without waiting. Returns False if there was no room for it."""
        try:
            # Copied, since pyzmq's zero-copy frames stop working at exit, before a forgotten run is closed.
            self._socket.send_multipart(frames, zmq.NOBLOCK)
        except zmq.Again:
            return False
        return True

    def wait(self, seconds: float, *, writable: bool = False, also: int | None = None) -> None:
        """Sleep until something arrives, there is room to send, or the system socket `also` can be read."""
        poller = zmq.Poller()
        poller.register(self._socket, zmq.POLLIN | (zmq.POLLOUT if writable else 0))
        poller.register(self._monitor, zmq.POLLIN)
        if also is not None:
            poller.register(also, zmq.POLLIN)
        if self._monitor in dict(poller.poll(int(1000 * seconds))):
            self._note(recv_monitor_message(self._monitor)["event"])

    def receive(self) -> tuple[Outgoing, Batch] | None:
        """The next reply, if one has come."""
        try:
            return decode_reply(self._socket.recv_multipart(zmq.NOBLOCK))
        except zmq.Again:
            return None
        except Refused as error:
            raise StreamError(f"the reply from {self.endpoint} makes no sense: {error}") from None

    def silence(self, seconds: float) -> str:
        """What to tell the user after `seconds` without a reply."""
        reason = f": {self.trouble}" if self.trouble else ""
        return f"no answer from the service at {self.endpoint} for {seconds:g} s{reason}"

    def close(self) -> None:
        if not self._socket.closed:
            with suppress(zmq.ZMQError):
                self._socket.disable_monitor()
        self._monitor.close(linger=0)
        self._socket.close(linger=0)

    def _note(self, event: int) -> None:
        # Keep the reason of a failed handshake: the retry that follows it says less about the cause.
        if event != zmq.EVENT_CONNECT_RETRIED or not self.trouble:
            self.trouble = _TROUBLES[event]
        if event in _HOPELESS:
            raise StreamError(f"the service at {self.endpoint} refused the connection: {self.trouble}")

    def _dial(self) -> None:
        socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.DEALER)
        self._socket: zmq.Socket[bytes] = socket
        socket.linger = 0
        socket.ipv6 = self.endpoint.ipv6
        socket.maxmsgsize = MAX_REPLY_BYTES
        if self._key is not None:
            socket.curve_secretkey = self._key.secret.encode()
            socket.curve_publickey = self._key.public.encode()
            socket.curve_serverkey = self._key.service.encode()
        self._monitor = socket.get_monitor_socket(sum(_TROUBLES), f"inproc://monitor-{uuid.uuid4().hex}")
        try:
            socket.connect(str(self.endpoint))
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"cannot connect to {self.endpoint}: {error.strerror}") from None
