"""The driver that turns any function of photon counts into a counter for ion experiments."""

import pkgutil
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial, reduce
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike
from qcodes.instrument import Instrument, InstrumentBaseKWArgs
from qcodes.parameters import Parameter
from qcodes.validators import Ints

from tomo_daq.errors import InputError, InstrumentError
from tomo_daq_drivers.counter import Experiment, PhotonCounter, Tally
from tomo_daq_drivers.generic.caller import Caller, StoppedError
from tomo_daq_drivers.generic.returned_counts import RepeatCheck, checked_counts
from tomo_daq_drivers.interleaving import blocks_of, mirrored_rounds

CountsFunction = Callable[[int, int], ArrayLike]


class GenericPMT(PhotonCounter):
    """A photon counter made from any function that runs one setting of an ion experiment.

    It goes round the settings in short blocks, so that a drift of the trap does not pass for coherence.

    Args:
        name: The QCoDeS name.
        counts: `counts(setting, shots)` runs that many new shots at the setting with that index, and returns
            their photons, of shape (shots,) or (shots, detectors). It is called from another thread, one call
            at a time, and must return within `timeout`. It may be named as "instrument.method" or
            "module:function".
        experiment: The settings, detectors and readout: a model, a TOML file or the same as plain values.
        seed: Fixes the order of the settings. None gives new orders each time.

    Raises:
        InputError: `counts` is neither a function nor a name, or the experiment is not valid.

    Example:
        `GenericPMT("pmt", run_setting, experiment="trap.toml").acquire(9000)`
    """

    def __init__(
        self,
        name: str,
        counts: CountsFunction | str,
        *,
        experiment: Experiment,
        seed: int | None = 0,
        **kwargs: Unpack[InstrumentBaseKWArgs],
    ) -> None:
        if not (callable(counts) or isinstance(counts, str)):
            raise InputError(
                f"`counts` must be a function or its name, not a value of type {type(counts).__name__}: "
                "pass the function itself, without calling it"
            )
        self._counts, self._rng, self._repeats = counts, np.random.default_rng(seed), RepeatCheck()
        self._caller = Caller(
            "`counts`",
            if_late="check that the sequence runs, and raise `timeout` or lower `shots_per_block`",
            if_stuck="let the sequence finish, or reset the sequencer",
        )
        self._axes_are_known = False
        """Whether a call has shown that the function returns a row for each shot, and not a column."""
        super().__init__(name, experiment, **kwargs)

        self.shots_per_block: Parameter = self.add_parameter(
            "shots_per_block", set_cmd=None, vals=Ints(1, 100_000), initial_value=100
        )
        """The most shots that one call asks for."""
        self.min_rounds: Parameter = self.add_parameter(
            "min_rounds", set_cmd=None, vals=Ints(1, 100_000), initial_value=10
        )
        """Blocks are shortened so that an acquisition visits each setting at least so many times."""

    def get_idn(self) -> dict[str, str | None]:
        """Return the identification that QCoDeS puts in a snapshot."""
        return {"vendor": "tomo-daq", "model": "GenericPMT", "serial": None, "firmware": None}

    def count_photons(self, tally: Tally, stop: threading.Event) -> None:
        """Call `counts` for one block after another, until `tally` has enough or `stop` is set."""
        function = _find_function(self._counts) if isinstance(self._counts, str) else self._counts
        rounds = mirrored_rounds(tally, self.shots_per_block(), self.min_rounds(), self._rng)
        with suppress(StoppedError):
            for setting, shots in blocks_of(rounds, tally, stop):
                # A square array would hide swapped axes, so the first block of that size is taken in two.
                is_ambiguous = shots == tally.detectors > 1 and not self._axes_are_known
                for part in (1, shots - 1) if is_ambiguous else (shots,):
                    self._take_block(function, setting, part, tally, stop)

    def _take_block(
        self, function: CountsFunction, setting: int, shots: int, tally: Tally, stop: threading.Event
    ) -> None:
        try:
            returned = self._caller.call(partial(function, setting, shots), self.timeout(), stop)
            photons = checked_counts(returned, shots, tally.detectors)
            self._repeats.check(photons)
        except InstrumentError as error:
            place = f"at setting {setting}, after {tally.shots} good shots, which are kept"
            raise InstrumentError(f"{place}: {error}") from error.__cause__
        self._axes_are_known |= tally.detectors > 1
        tally.add([(np.full(shots, setting), photons)])


def _find_function(name: str) -> CountsFunction:
    """The function that a station file names, as "instrument.method" or "module:function"."""
    instrument, *path = name.split(".")
    found: Any
    try:
        if ":" in name:
            found = pkgutil.resolve_name(name)
        else:
            found = reduce(getattr, path, Instrument.find_instrument(instrument))
    except (ImportError, AttributeError, KeyError, ValueError) as error:
        raise InputError(
            f'`counts` names {name!r:.80}, which was not found ({error}). Write "instrument.method" for an '
            'instrument that is loaded, or "module:function" for a module that Python can import'
        ) from None
    if not callable(found):
        raise InputError(f"`counts` names {name!r:.80}, which is not a function")
    return found
