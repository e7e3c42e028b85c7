"""A simulated bench's parameters from another process, as a lab's shutter controller would offer them.

Each request is a line of JSON, `[]` for the names, `[name]` to get, or `[name, value]` to set.
The answer is `[error, value]`.
"""

import json
import socket
import threading
from functools import partial
from typing import Any, Unpack

import numpy as np
from qcodes.instrument import Instrument, InstrumentBaseKWArgs

from tomo_daq.errors import InstrumentError

_MAX_LINE_BYTES = 4096


def answer_requests(bench: Instrument, client: socket.socket) -> None:
    """Get and set the parameters of `bench` for a `RemoteBench`, until it disconnects."""
    names = [name for name in bench.parameters if name != "IDN"]

    def respond(name: object = None, *value: object) -> object:
        if name is None:
            return names
        if name not in names:
            raise ValueError(f"the bench has no parameter {name!r}")
        return bench.parameters[str(name)](*value)

    with client.makefile("rb") as stream:
        while (line := stream.readline(_MAX_LINE_BYTES)).endswith(b"\n"):
            try:
                answer = json.dumps([None, respond(*json.loads(line))])
            except (ValueError, TypeError, RecursionError) as error:
                answer = json.dumps([str(error)[:500], None])
            client.sendall(answer.encode() + b"\n")


def _plain(value: object) -> object:
    """A NumPy number, such as a sweep gives, or an array, as something that JSON can hold."""
    if not isinstance(value, np.generic | np.ndarray):
        raise TypeError(f"{value!r:.60} cannot be sent to the bench")
    return value.tolist()


class RemoteBench(Instrument):
    """The parameters of the bench that `tomo-daq simulate` runs, at the bench port that it prints."""

    def __init__(
        self, name: str, port: int, address: str = "127.0.0.1", **kwargs: Unpack[InstrumentBaseKWArgs]
    ) -> None:
        try:
            connection = socket.create_connection((address, port), timeout=10)
        except OSError as error:
            raise InstrumentError(f"no simulated bench at {address}:{port}: {error}") from None
        with connection:  # The stream keeps the socket open.
            self._stream = connection.makefile("rwb")
        self._lock = threading.Lock()
        try:
            knobs = self._request()
        except InstrumentError:
            self._stream.close()
            raise
        super().__init__(name, **kwargs)
        for knob in knobs:
            self.add_parameter(
                knob, get_cmd=partial(self._request, knob), set_cmd=partial(self._request, knob)
            )

    def get_idn(self) -> dict[str, str | None]:
        """Return the identification that QCoDeS puts in a snapshot."""
        return {"vendor": "tomo-daq", "model": "RemoteBench", "serial": None, "firmware": None}

    def close(self) -> None:
        """Disconnect. The simulator keeps running."""
        stream = self.__dict__.get("_stream")
        if stream is not None:
            stream.close()
        super().close()

    def _request(self, *request: Any) -> Any:
        with self._lock:
            try:
                self._stream.write(json.dumps(request, default=_plain).encode() + b"\n")
                self._stream.flush()
                error, value = json.loads(self._stream.readline(_MAX_LINE_BYTES))
            except (OSError, ValueError):
                raise InstrumentError(
                    "the simulated bench does not answer: is this its bench port?"
                ) from None
        if error is not None:
            raise InstrumentError(error)
        return value
