"""The QCoDeS instrument for photon counts that an ARTIQ experiment publishes."""

import threading
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

from qcodes.instrument import InstrumentBaseKWArgs
from qcodes.parameters import Parameter
from qcodes.validators import Enum, MultiType, Strings

from tomo_daq.errors import InputError
from tomo_daq_drivers.artiq.acquisition import Acquisition
from tomo_daq_drivers.artiq.connection import MasterAddress, call, offers_log, pyon_version
from tomo_daq_drivers.artiq.layouts import Datasets, OutOfStepError
from tomo_daq_drivers.artiq.submission import Submission
from tomo_daq_drivers.artiq.subscription import Subscription
from tomo_daq_drivers.counter import Experiment, PhotonCounter, Tally

NOTIFY_PORT, CONTROL_PORT, LOG_PORT = 3250, 3251, 1067


class ArtiqPMT(PhotonCounter):
    """Follows the datasets in which an ARTIQ 8 or 9 experiment publishes its counts and settings.

    The lab's experiment sets the pulses and the gate. This driver only listens, unless `submit` is given.
    It subscribes at the first acquisition, and stays subscribed until `close`.
    It was checked against real masters with host-only experiments, and has not run with a real core device.

    Args:
        name: The QCoDeS name.
        address: The master's host.
        port: Its notification port.
        experiment: The settings, detectors and readout: a model, a TOML file or the same as plain values.
        counts_dataset: The dataset with the photon counts.
        settings_dataset: The dataset with each shot's or block's index into the experiment's settings.
            With None, row i of the counts holds the shots of setting i.
        submit: A run to submit at each acquisition: `file`, `class_name`, and optionally `arguments`,
            `shots_argument`, `pipeline`, `priority` and, for a file in the master's Git repository,
            `repo_rev`. This drives the lab's hardware.
        control_port: The port for remote calls: 3251 if `port` is ARTIQ's usual one, else `port` itself.
        log_port: The port for broadcasts: 1067 if `port` is ARTIQ's usual one, else `port` itself.
    """

    def __init__(
        self,
        name: str,
        address: str = "127.0.0.1",
        port: int = NOTIFY_PORT,
        *,
        experiment: Experiment,
        counts_dataset: str = "pmt.counts",
        settings_dataset: str | None = "pmt.settings",
        submit: Mapping[str, Any] | None = None,
        control_port: int | None = None,
        log_port: int | None = None,
        **kwargs: Unpack[InstrumentBaseKWArgs],
    ) -> None:
        usual = port == NOTIFY_PORT
        control_port = control_port or (CONTROL_PORT if usual else port)
        log_port = log_port or (LOG_PORT if usual else port)
        self._submission = None if submit is None else Submission(**submit)
        self._distrusted: set[int] = set()
        self._rid: int | None = None
        self._master = MasterAddress(address, port, control_port, log_port)
        self._pyon_version = pyon_version(self._master)
        super().__init__(name, experiment, **kwargs)
        if not offers_log(address, log_port):
            self.log.warning(
                "nothing answers at log_port %s, so a failed run's reason will be unknown", log_port
            )
            self._master = replace(self._master, log_port=None)
        self._subscription = Subscription(self._master)

        self.counts_dataset: Parameter = self.add_parameter(
            "counts_dataset", set_cmd=None, vals=Strings(1), initial_value=counts_dataset
        )
        """The name of the dataset with the counts."""
        self.settings_dataset: Parameter = self.add_parameter(
            "settings_dataset", set_cmd=None, vals=MultiType(Strings(1), Enum(None))
        )
        """The name of the dataset with the settings, or None."""
        self.settings_dataset(settings_dataset)
        self.rid: Parameter = self.add_parameter("rid", label="ARTIQ run", get_cmd=lambda: self._rid)
        """The id of the run that the latest acquisition submitted."""
        self.watch_reading(self.rid, may_repeat=True)

    def get_idn(self) -> dict[str, str | None]:
        """Return the identification that QCoDeS puts in a snapshot."""
        firmware = f"PYON v{self._pyon_version}"
        return {"vendor": "M-Labs", "model": "ARTIQ master", "serial": None, "firmware": firmware}

    def read_dataset(self, name: str) -> Any:
        """The present value of any dataset that the master holds."""
        return call(self._master, "dataset_db", "get", name)

    def close(self) -> None:
        """Stop acquiring, and end the subscription to the master."""
        # QCoDeS strips the attributes on closing, and may close twice.
        subscription = self.__dict__.get("_subscription")
        try:
            super().close()
        finally:
            if subscription is not None:
                subscription.close()

    def count_photons(self, tally: Tally, stop: threading.Event) -> None:
        """Submit the run, if one was given, and pass the shots in the master's datasets to `tally`."""
        datasets = Datasets(self.counts_dataset(), self.settings_dataset(), tally.detectors, tally.settings)
        if datasets.counts == datasets.settings:
            raise InputError(f"counts and settings need a dataset each, but both are {datasets.counts!r}")
        acquisition = Acquisition(self._subscription, datasets, tally, self.timeout(), self._distrusted)
        try:
            acquisition.run(self._submission, stop)
        except OutOfStepError:
            self._distrusted = acquisition.running
            raise
        finally:
            self._rid = None if acquisition.submitted is None else acquisition.submitted.rid
