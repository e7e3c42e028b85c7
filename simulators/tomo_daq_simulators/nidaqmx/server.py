"""The calls of NI's gRPC device server that a pulse-width task needs, on loopback."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc
from nidaqmx._stubs import nidaqmx_pb2

from tomo_daq.errors import InstrumentError
from tomo_daq_simulators.ions.instrument import ADDRESS
from tomo_daq_simulators.nidaqmx.counter import COUNTER, DUPLICATE_COUNT_PREVENTION, Counter, DaqError, Task

_TICKS, _CONTINUOUS = 10304, 10123
_TASK_NAME, _AVAILABLE, _CHANNELS = 0x1276, 0x1223, 0x217B
_VERSION = {0x1272: 24, 0x1923: 5, 0x2F22: 0}

Reply = dict[str, Any] | None


class DeviceServer:
    """Serves `counter` at `port`, or at a free port for 0."""

    def __init__(self, counter: Counter, port: int) -> None:
        self._counter = counter
        self._tasks: dict[str, Task] = {}
        calls: dict[str, Callable[[Any], Reply]] = {
            "GetSystemInfoAttributeUInt32": lambda request: {"value": _VERSION.get(request.attribute_raw, 0)},
            "CreateTask": self._create_task,
            "GetTaskAttributeString": self._task_attribute,
            "CreateCIPulseWidthChan": self._create_channel,
            "SetChanAttributeString": self._set_property,
            "SetChanAttributeBool": self._set_property,
            "CfgImplicitTiming": self._set_timing,
            "StartTask": lambda request: counter.start(self._task(request)),
            "GetReadAttributeUInt32": self._read_attribute,
            "ReadCounterU32Ex": self._read,
            "StopTask": lambda request: counter.stop(self._task(request)),
            "ClearTask": self._clear_task,
        }
        handlers = {name: self._handler(name, call) for name, call in calls.items()}
        self._pool = ThreadPoolExecutor(4)
        # gRPC would otherwise share a port with another server, and answer only some of the calls.
        self._server = grpc.server(
            self._pool,
            [grpc.method_handlers_generic_handler("nidaqmx_grpc.NiDAQmx", handlers)],
            options=[("grpc.so_reuseport", 0)],
        )
        try:
            if port not in range(2**16):
                raise RuntimeError
            self.port: int = self._server.add_insecure_port(f"{ADDRESS}:{port}")
        except RuntimeError:
            raise InstrumentError(f"cannot listen on {ADDRESS}:{port}: is the port in use?") from None
        self._server.start()

    def close(self) -> None:
        """Stop serving, and wait for the threads to end."""
        self._server.stop(None).wait()
        self._pool.shutdown()

    def _handler(self, name: str, call: Callable[[Any], Reply]) -> Any:
        response = getattr(nidaqmx_pb2, f"{name}Response")

        def answer(request: Any, context: Any) -> Any:
            try:
                if name == "ReadCounterU32Ex":
                    self._await_gates(request, context)
                with self._counter.lock:
                    return response(**call(request) or {})
            except DaqError as error:
                read = [("ni-samps-per-chan-read", "0")] if name == "ReadCounterU32Ex" else []
                context.set_trailing_metadata([("ni-error", str(error.code)), *read])
                context.abort(grpc.StatusCode.UNKNOWN, str(error))

        return grpc.unary_unary_rpc_method_handler(
            answer, getattr(nidaqmx_pb2, f"{name}Request").FromString, response.SerializeToString
        )

    def _task(self, request: Any) -> Task:
        if request.task.name not in self._tasks:
            raise DaqError(-200088, "Task specified is invalid or does not exist.")
        return self._tasks[request.task.name]

    def _create_task(self, request: Any) -> Reply:
        new = request.session_name not in self._tasks
        self._tasks.setdefault(request.session_name, Task())
        return {"task": {"name": request.session_name}, "new_session_initialized": new}

    def _clear_task(self, request: Any) -> None:
        self._counter.stop(self._task(request))
        del self._tasks[request.task.name]

    def _task_attribute(self, request: Any) -> Reply:
        return {"value": request.task.name if request.attribute_raw == _TASK_NAME else COUNTER}

    def _create_channel(self, request: Any) -> None:
        if request.counter != COUNTER:
            raise DaqError(-200220, "Device identifier is invalid.")
        if request.units_raw != _TICKS:
            raise DaqError(-200077, "This simulator measures in ticks only.")

    def _set_property(self, request: Any) -> None:
        refused = self._counter.faults.refuse_duplicate_count_prevention
        if refused and request.attribute_raw == DUPLICATE_COUNT_PREVENTION:
            raise DaqError(-200452, "Specified property is not supported by the device.")
        self._task(request).properties[request.attribute_raw] = request.value

    def _set_timing(self, request: Any) -> None:
        if request.sample_mode_raw != _CONTINUOUS:
            raise DaqError(-200077, "This simulator samples continuously only.")
        self._task(request).capacity = min(request.samps_per_chan, 2**20)

    def _read_attribute(self, request: Any) -> Reply:
        if request.attribute_raw not in (_AVAILABLE, _CHANNELS):
            raise DaqError(-200452, "Specified property is not supported by the device.")
        return {
            "value": self._counter.available(self._task(request))
            if request.attribute_raw == _AVAILABLE
            else 1
        }

    def _await_gates(self, request: Any, context: Any) -> None:
        deadline = time.monotonic() + request.timeout
        while context.is_active():
            with self._counter.lock:
                task = self._task(request)
                self._counter.available(task)
                if task.overrun or len(task.buffer) >= request.num_samps_per_chan:
                    return
            if request.timeout >= 0 and time.monotonic() > deadline:
                break
            time.sleep(0.002)
        raise DaqError(-200284, "Some or all of the samples requested have not yet been acquired.")

    def _read(self, request: Any) -> Reply:
        wanted = (
            request.num_samps_per_chan if request.num_samps_per_chan >= 0 else request.array_size_in_samps
        )
        gates = self._counter.read(self._task(request), wanted)
        return {"read_array": gates.tolist(), "samps_per_chan_read": len(gates)}
