"""The trap, the lab's experiment and the ARTIQ master as one QCoDeS instrument."""

from contextlib import ExitStack
from typing import Any, Unpack

from numpy.typing import ArrayLike
from qcodes.instrument import InstrumentBaseKWArgs

from tomo_daq.errors import InputError, InstrumentError
from tomo_daq_simulators.artiq.experiment import LAYOUTS, ArtiqFaults, Tomography
from tomo_daq_simulators.artiq.master import Master
from tomo_daq_simulators.artiq.server import MasterServer
from tomo_daq_simulators.ions.instrument import SimulatedTrap

_COMMIT = "0123456789" * 4


class SimulatedArtiq(SimulatedTrap):
    """An ARTIQ master on an ion trap, listening at `address` and `port` from the start.

    It has one experiment, the class "Tomography" in any file, whose optional argument is `shots`.
    `faults` says what goes wrong, and `master` has an experiment's methods for writing datasets.

    Args:
        port: 0 takes a free one. At 3250, ARTIQ's other two usual ports are served as well.
        version: 8 or 9, the release of ARTIQ whose encoding is spoken.
        layout: "blocks" or "shots" to append, or "array" to fill in preallocated zeros.
        block: The shots taken before the setting moves on.
        free_running: Whether the experiment starts by itself when a client subscribes to an idle master, or
            a subscribed client asks for its schedule, as a driver does when an acquisition begins.
        git: Whether experiments are in a Git repository with the branch "main", so that a submission needs
            `repo_rev`.
    """

    def __init__(
        self,
        name: str = "trap",
        port: int = 0,
        *,
        experiment: Any = None,
        state: str | ArrayLike = "ghz",
        shot_rate: float = 5000.0,
        seed: int | None = 0,
        version: int = 9,
        layout: str = "blocks",
        block: int = 50,
        free_running: bool = True,
        counts_dataset: str = "pmt.counts",
        settings_dataset: str = "pmt.settings",
        git: bool = False,
        **kwargs: Unpack[InstrumentBaseKWArgs],
    ) -> None:
        if version not in (8, 9) or layout not in LAYOUTS or block not in range(1, 100_001):
            raise InputError(
                f"version is 8 or 9, layout is one of {', '.join(LAYOUTS)}, and block is from 1 to 100,000; "
                f"not {version!r}, {layout!r} and {block!r}"
            )
        self._resources = ExitStack()
        super().__init__(name, experiment=experiment, state=state, shot_rate=shot_rate, seed=seed, **kwargs)
        self.faults = ArtiqFaults()
        self.master = Master(pyon_version=1 if version == 8 else 2)
        self._resources.callback(self.master.close)
        self.master.experiments["Tomography"] = Tomography(
            self.master,
            self.trap,
            self.faults,
            self.shot_rate,
            layout,
            block,
            counts_dataset,
            settings_dataset,
        )
        if git:
            self.master.revisions = dict.fromkeys(("HEAD", "main"), _COMMIT)
        if free_running:
            self.master.on_subscriber = self.master.on_enquiry = self._start_if_idle
        try:
            self.port, *_ = [self._listen(each) for each in ((3250, 3251, 1067) if port == 3250 else (port,))]
        except InstrumentError:
            self.close()
            raise

    def close(self) -> None:
        """Stop the server and close the instrument."""
        self.__dict__.get("_resources", ExitStack()).close()
        super().close()

    def _listen(self, port: int) -> int:
        server = MasterServer(self.master, port)
        self._resources.callback(server.close)
        return server.port

    def _start_if_idle(self) -> None:
        if self.master.has_audience and not self.master.get_status():
            expid = {"file": "tomography.py", "class_name": "Tomography", "arguments": {"background": True}}
            revision = {"repo_rev": None} if self.master.revisions else {}
            self.master.submit("main", {"log_level": 30, **expid, **revision})
