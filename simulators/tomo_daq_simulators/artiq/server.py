"""The sockets of an ARTIQ master, on loopback.

A client's first line names its protocol, so one port can serve notifications, remote calls and broadcasts.
"""

import math
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, BinaryIO

from tomo_daq.errors import InstrumentError
from tomo_daq_simulators.artiq.master import Master
from tomo_daq_simulators.artiq.pyon import decode_request, encode
from tomo_daq_simulators.artiq.subscriber import Subscriber
from tomo_daq_simulators.ions.instrument import ADDRESS

MAX_LINE = 2**16
_POLL_SECONDS = 0.02
_CHANNELS = {b"ARTIQ sync_struct\n": ("datasets", "schedule"), b"ARTIQ broadcast\n": ("log",)}


class MasterServer:
    """Serves `master` at `port`, or at a free port for 0, with a thread for each client."""

    def __init__(self, master: Master, port: int) -> None:
        try:
            self._listener = socket.create_server((ADDRESS, port))
        except (OSError, OverflowError) as error:
            raise InstrumentError(f"cannot listen on {ADDRESS}:{port}: {error}") from None
        self._listener.settimeout(_POLL_SECONDS)
        self.port: int = self._listener.getsockname()[1]
        self._master = master
        schedule: dict[str, Callable[..., Any]] = {
            "submit": master.submit,
            "get_status": master.answer_enquiry,
            "request_termination": master.request_termination,
            "delete": master.delete,
        }
        self._targets: dict[str, dict[str, Callable[..., Any]]] = {"schedule": schedule}
        self._targets["dataset_db"] = {"get": master.get}
        self._clients: dict[socket.socket, threading.Thread] = {}
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._accept, name=f"simulator:{self.port}", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Stop listening, disconnect every client, and wait for their threads."""
        self._closing.set()
        self._thread.join()
        self._listener.close()
        # Subscribers' sockets are never read, so shutting them down would not wake their threads.
        self._master.disconnect(math.inf)
        for client, thread in self._clients.copy().items():
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)
            thread.join()

    def _accept(self) -> None:
        while not self._closing.is_set():
            with suppress(OSError):
                client = self._listener.accept()[0]
                thread = self._clients[client] = threading.Thread(
                    target=self._serve, args=(client,), daemon=True
                )
                thread.start()

    def _serve(self, client: socket.socket) -> None:
        with suppress(OSError, ValueError), client, client.makefile("rb") as stream:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            greeting = stream.readline(MAX_LINE)
            if not self._master.is_answering:
                pass
            elif greeting == b"ARTIQ pc_rpc\n":
                self._answer_calls(client, stream)
            elif greeting in _CHANNELS and (name := _read_name(stream)) in _CHANNELS[greeting]:
                self._publish(client, name)
        del self._clients[client]

    def _publish(self, client: socket.socket, channel: str) -> None:
        subscriber = Subscriber(client)
        self._master.subscribe(channel, subscriber)
        subscriber.serve()
        self._master.unsubscribe(channel, subscriber)

    def _answer_calls(self, client: socket.socket, stream: BinaryIO) -> None:
        banner: dict[str, Any] = {"targets": sorted(self._targets), "description": None}
        if self._master.pyon_version == 2:
            banner["features"] = ["pyon_v2"]
        client.sendall(encode(banner, self._master.pyon_version))
        target, *features = _read_name(stream).split(" ")
        if target not in self._targets or not set(features) <= set(banner.get("features", ())):
            return
        methods, version = self._targets[target], 2 if features else 1
        client.sendall(encode(set(methods), version))
        while line := stream.readline(MAX_LINE):
            client.sendall(encode(_execute(methods, decode_request(line)), version))


def _read_name(stream: BinaryIO) -> str:
    return stream.readline(MAX_LINE).decode().removesuffix("\n")


def _execute(methods: dict[str, Callable[..., Any]], request: Any) -> dict[str, Any]:
    try:
        if request["action"] != "call" or request["name"] not in methods:
            raise AttributeError(f"this simulator only takes calls of {', '.join(methods)}")
        return {"status": "ok", "ret": methods[request["name"]](*request["args"], **request["kwargs"])}
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        exception = {"class": type(error).__name__, "message": str(error), "traceback": ["(simulated)\n"]}
        return {"status": "failed", "exception": exception}
