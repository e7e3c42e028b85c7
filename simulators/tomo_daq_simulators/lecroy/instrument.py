"""The bench, the oscilloscope and its server as one QCoDeS instrument."""

import threading
from pathlib import Path
from typing import Unpack

from numpy.typing import ArrayLike
from qcodes.instrument import InstrumentBaseKWArgs

from tomo_daq.errors import InstrumentError
from tomo_daq_simulators.bench import SimulatedBench
from tomo_daq_simulators.lecroy.commands import Interpreter
from tomo_daq_simulators.lecroy.scope import Scope
from tomo_daq_simulators.lecroy.server import ADDRESS, SingleClientServer, speak_vicp
from tomo_daq_simulators.lecroy.waveform import encode


class SimulatedLeCroy(SimulatedBench):
    """An 8-bit oscilloscope on a homodyne bench, listening at `address` and `port` from the start.

    It switches on with settings that suit the bench. `faults` says what goes wrong.

    Args:
        port: 0 takes a free one.
        paced: Whether sequences take real time. Without it they are ready at once, which suits tests.
    """

    def __init__(
        self,
        name: str = "bench",
        port: int = 0,
        *,
        state: str | ArrayLike = "cat:1.8:odd",
        efficiency: float = 0.85,
        seed: int | None = 0,
        paced: bool = True,
        **kwargs: Unpack[InstrumentBaseKWArgs],
    ) -> None:
        super().__init__(name, state=state, efficiency=efficiency, seed=seed, **kwargs)
        self._scope = Scope(self.optics, self.rng, paced)
        self._lock = lock = threading.Lock()
        self.faults = faults = self._scope.faults
        interpreter = Interpreter(self._scope)
        try:
            self._server = SingleClientServer(
                port, lambda client: speak_vicp(client, interpreter, faults, lock)
            )
        except InstrumentError:
            self.close()
            raise
        self.address, self.port = ADDRESS, self._server.port

    def save_traces(self, folder: str | Path, sequences: int = 1) -> list[Path]:
        """Take sequences and add them to `folder` as the front panel would: `C1Trace00000.trc` and so on."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        first = len(list(Path(folder).glob("C1Trace*.trc")))
        paths = []
        for number in range(first, first + sequences):
            with self._lock:
                sequence = self._scope.record()
            for channel in sequence.codes:
                paths.append(Path(folder, f"{channel}Trace{number:05}.trc"))
                with paths[-1].open("xb") as file:
                    file.write(encode(sequence, channel, word=True, little_endian=True))
        return paths

    def close(self) -> None:
        """Stop the server and close the instrument."""
        server = self.__dict__.get("_server")
        if server is not None:
            server.close()
        super().close()
