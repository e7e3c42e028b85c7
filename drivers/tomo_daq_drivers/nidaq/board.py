"""A pulse-width task through NI's `nidaqmx`: the gate's width in ticks of the PMT is its photon count."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InstrumentError

BUFFER_GATES = 2**20
REPLY_SECONDS = 10.0
INSTALL = 'NIDaqPMT needs NI\'s client: in the checkout of tomo-daq, pip install ".[nidaqmx]"'

_TOO_FAST = "gates came faster than the board could pass them on: lower the shot rate"
_CAUSES = {
    -200279: "buffer overrun: gates were overwritten before they were read",
    -200361: f"FIFO overrun: {_TOO_FAST}",
    -201314: f"counter input overrun: {_TOO_FAST}",
    -200141: f"counter overrun: {_TOO_FAST}",
    -50103: "the counter is in use by another task or program",
    -200220: "there is no such device: check the name of the counter in NI MAX",
    -200452: (
        "the board refused a property. If it is duplicate count prevention, and the board stores gates with "
        "no photons even without it, pass duplicate_count_prevention=False"
    ),
}


@dataclass(frozen=True)
class Wiring:
    """Which counter and terminals to use. `NIDaqPMT` describes each field."""

    counter: str
    gate_terminal: str
    pmt_terminal: str
    duplicate_count_prevention: bool


class Board:
    """An open task: on NI's local driver if `address` is None, else on a gRPC device server."""

    def __init__(self, address: str | None, port: int, wiring: Wiring) -> None:
        try:
            import nidaqmx
            from nidaqmx.constants import AcquisitionType, TimeUnits
            from nidaqmx.stream_readers import CounterReader

            channel = None if address is None else _open_channel(f"{address}:{port}")
        except ImportError as error:
            raise InstrumentError(f"{INSTALL} ({error})") from None
        self._error: type[Exception] = nidaqmx.errors.Error
        self._place = wiring.counter if address is None else f"{wiring.counter} at {address}:{port}"
        with self._explained(), ExitStack() as resources:
            options = None
            if channel is not None:
                resources.callback(channel.close)
                options = nidaqmx.GrpcSessionOptions(channel, "")
            # On a server, clients that use the same name share one task.
            self._task = nidaqmx.Task(f"tomo-daq-{uuid.uuid4().hex[:12]}", grpc_options=options)
            resources.callback(self._quietly, self._task.close)
            counter = self._task.ci_channels.add_ci_pulse_width_chan(
                wiring.counter, min_val=2, max_val=2**24 - 1, units=TimeUnits.TICKS
            )
            counter.ci_pulse_width_term = wiring.gate_terminal
            counter.ci_ctr_timebase_src = wiring.pmt_terminal
            if wiring.duplicate_count_prevention:
                counter.ci_dup_count_prevention = True
            self._task.timing.cfg_implicit_timing(AcquisitionType.CONTINUOUS, BUFFER_GATES)
            self._reader = CounterReader(self._task.in_stream)
            self._reader.verify_array_shape = False
            self._resources = resources.pop_all()

    @contextmanager
    def armed(self) -> Iterator[None]:
        """Count gates, starting from an empty buffer."""
        with self._explained():
            self._task.start()
        try:
            yield
        finally:
            self._quietly(self._task.stop)

    def read(self, most: int) -> NDArray[np.uint32]:
        """Read the gates that have already come. Waiting inside NI's read could lose them on a time-out."""
        with self._explained():
            gates = np.zeros(min(most, self._task.in_stream.avail_samp_per_chan), np.uint32)
            if len(gates):
                return gates[: self._reader.read_many_sample_uint32(gates, len(gates), REPLY_SECONDS)]
        return gates

    def close(self) -> None:
        """Release the task and the connection."""
        self._resources.close()

    def _quietly(self, tidy: Callable[[], None]) -> None:
        """Failing to tidy up must not hide the fault that caused it. A task left running will not start."""
        with suppress(self._error):
            tidy()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except self._error as error:
            code, text = getattr(error, "error_code", None), str(error).strip().partition("\n")[0]
            cause = f"{_CAUSES[code]} (NI error {code})" if code in _CAUSES else text
            raise InstrumentError(f"{self._place}: {cause}") from error


def _open_channel(target: str) -> Any:
    """Open a gRPC channel whose calls have a deadline, since NI's client sets none."""
    import grpc

    class Deadline(grpc.UnaryUnaryClientInterceptor):
        def intercept_unary_unary(self, continuation: Any, details: Any, request: Any) -> Any:
            return continuation(details._replace(timeout=2 * REPLY_SECONDS), request)

    # The instrument is on the lab's network, which a web proxy does not reach. Sharing connections between
    # channels would make a new one wait out the back-off of an earlier failure.
    options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
    return grpc.intercept_channel(grpc.insecure_channel(target, options), Deadline())
