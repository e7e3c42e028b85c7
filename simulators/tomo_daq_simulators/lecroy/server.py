"""The VICP side of the oscilloscope: one client at a time, on loopback."""

import socket
import threading
from collections.abc import Callable
from contextlib import suppress

from tomo_daq.errors import InstrumentError
from tomo_daq_simulators.lecroy.commands import Interpreter
from tomo_daq_simulators.lecroy.scope import LeCroyFaults

ADDRESS = "127.0.0.1"
_DATA, _CLEAR, _SERVICE_REQUEST, _SERIAL_POLL, _END = 0x80, 0x10, 0x08, 0x04, 0x01
_BLOCK_BYTES = 1 << 16
_MAX_MESSAGE_BYTES = 1 << 16


class SingleClientServer:
    """Runs `converse` for each client in turn, in a thread. Any other client waits, unanswered."""

    def __init__(self, port: int, converse: Callable[[socket.socket], None]) -> None:
        try:
            self._listener = socket.create_server((ADDRESS, port))
        except (OSError, OverflowError) as error:
            raise InstrumentError(f"cannot listen on {ADDRESS}:{port}: {error}") from None
        self.port: int = self._listener.getsockname()[1]
        self._listener.settimeout(0.05)
        self._converse = converse
        self._client: socket.socket | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name=f"simulator:{self.port}", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Disconnect the client and stop listening."""
        self._closing.set()
        if (client := self._client) is not None:
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._listener.close()

    def _serve(self) -> None:
        while not self._closing.is_set():
            with suppress(OSError), self._listener.accept()[0] as client:
                self._client = client
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                if not self._closing.is_set():
                    self._converse(client)


def speak_vicp(
    client: socket.socket, interpreter: Interpreter, faults: LeCroyFaults, lock: threading.Lock
) -> None:
    """Answer until the client leaves or sends something that is not VICP."""
    message = b""
    with client.makefile("rb") as stream:
        while len(header := stream.read(8)) == 8:
            flags, version, number, length = header[0], header[1], header[2], int.from_bytes(header[4:])
            if version != 1 or len(message) + length > _MAX_MESSAGE_BYTES:
                return
            message = (b"" if flags & _CLEAR else message) + stream.read(length)
            if flags & _SERIAL_POLL:
                client.sendall(_block(_DATA | _END, number, b"\0"))
            if not flags & _END:
                continue
            with lock:
                reply, message = interpreter.execute(message), b""
            if reply is not None and not _send(client, number, reply, faults):
                return


def _send(client: socket.socket, number: int, reply: bytes, faults: LeCroyFaults) -> bool:
    """A long reply spans several blocks, and ends with one that holds only the newline."""
    blocks = [_block(_DATA | _SERVICE_REQUEST, 0, b"1")] if faults.service_requests else []
    if len(reply) < 256:
        blocks.append(_block(_DATA | _END, number, reply + b"\n"))
    else:
        for start in range(0, len(reply), _BLOCK_BYTES):
            blocks.append(_block(_DATA, number, reply[start : start + _BLOCK_BYTES]))
        blocks.append(_block(_DATA | _END, number, b"\n"))
    data, cut = b"".join(blocks), False
    if b"#9" in reply[:40] and (faults.cut_next_waveform or faults.stall_next_waveform):
        data, cut = data[: len(data) // 2], faults.cut_next_waveform
        faults.cut_next_waveform = faults.stall_next_waveform = False
    client.sendall(data)
    return not cut


def _block(flags: int, number: int, payload: bytes) -> bytes:
    return bytes([flags, 1, number, 0]) + len(payload).to_bytes(4) + payload
