"""The parameters that say how much to acquire, and what to work out from it."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, Unpack

from qcodes.instrument import InstrumentBaseKWArgs
from qcodes.parameters import Parameter
from qcodes.validators import Bool, Enum, Ints, MultiType, Numbers, Strings, Validator

from tomo_daq.analysis.uncertainty.claims import Claim
from tomo_daq.estimation.window import Window
from tomo_daq_drivers.integers import SweepableInstrument


class EstimatorSettings(SweepableInstrument):
    """A change holds from the next run on, except that the window and the confidence follow at once."""

    def __init__(self, name: str, **kwargs: Unpack[InstrumentBaseKWArgs]) -> None:
        super().__init__(name, **kwargs)
        self._window: Window | None = None
        whole, positive = Ints(1), Numbers(1e-12, 1e12)
        self.shots_per_run: Parameter = self._setting("shots_per_run", 10_000, whole)
        """The least number of shots that `acquire` takes."""
        self.target: Parameter = self._setting("target", None, None)
        """For `fidelity`: a name such as "fock:1" or "ghz", a ket or a density matrix."""
        self.best_phase: Parameter = self._setting("best_phase", False, Bool())
        """Whether the target is rotated to where it fits best. `target_phase` is then the angle."""
        self.max_gap: Parameter = self._setting("max_gap", 0.1, positive, unit="nats")
        self.run_name: Parameter = self._setting("run_name", self.name, Strings())
        self.confidence: Parameter = self._setting("confidence", None, _optional(Numbers(1e-6, 1 - 1e-9)))
        """The level of the intervals, such as 0.95. With None they are made only for a stopping rule."""
        self.interval_width: Parameter = self._setting("interval_width", None, _optional(positive))
        """If set, `acquire` goes on until `interval_figure`'s interval is this narrow, or to `max_shots`."""
        self.interval_figure: Parameter = self._setting(
            "interval_figure", "fidelity", _FigureName(self._figure_names)
        )
        """The figure that `interval_width` applies to: any that is a parameter of this instrument."""
        self.claim: Parameter = self._setting("claim", None, _ClaimText())
        """Such as "fidelity > 0.5". `acquire` then goes on until `verdict` is clear, or to `max_shots`."""
        self.max_shots: Parameter = self._setting("max_shots", 1_000_000, whole)
        self.window_shots: Parameter = self._window_setting("shots", whole, "")
        self.window_seconds: Parameter = self._window_setting("seconds", positive, "s")
        """In a run from `start`, use only the latest shots or seconds. Setting one clears the other."""

    @abstractmethod
    def _apply_window(self, window: Window | None) -> None:
        """Tell the run in the background, if there is one."""

    @abstractmethod
    def _figure_names(self) -> list[str]:
        """The figures that are parameters of this instrument."""

    def _level(self) -> float | None:
        return self.confidence() or (None if self.interval_width() is None and self.claim() is None else 0.95)

    def _setting(self, name: str, initial: Any, vals: Validator[Any] | None, unit: str = "") -> Parameter:
        parameter = self.add_parameter(name, set_cmd=None, vals=vals, unit=unit)
        parameter(initial)
        return parameter

    def _window_setting(self, kind: str, vals: Validator[Any], unit: str) -> Parameter:
        return self.add_parameter(
            f"window_{kind}",
            get_cmd=lambda: getattr(self._window, kind, None),
            set_cmd=partial(self._set_window, kind),
            vals=_optional(vals),
            unit=unit,
        )

    def _set_window(self, kind: str, length: Any) -> None:
        if length is None and getattr(self._window, kind, None) is None:
            return
        window = None if length is None else Window(**{kind: length})
        self._apply_window(window)
        self._window = window
        self.window_shots.get()
        self.window_seconds.get()


class _FigureName(Validator[str]):
    """Like `Enum`, but it asks for the names each time, since they depend on the source's model."""

    def __init__(self, names: Callable[[], list[str]]) -> None:
        self._names = names

    def __repr__(self) -> str:
        return "<the name of a figure>"

    @property
    def valid_values(self) -> tuple[str, ...]:
        return tuple(self._names())

    def validate(self, value: str, context: str = "") -> None:
        Enum(*self._names()).validate(value, context)


class _ClaimText(Validator[str | None]):
    """Accepts None, or text that reads as a claim."""

    _valid_values = (None, "fidelity > 0.5")

    def __repr__(self) -> str:
        return '<None, or a claim such as "fidelity > 0.5">'

    def validate(self, value: str | None, context: str = "") -> None:
        if value is not None:
            Claim.parse(value)


def _optional(vals: Validator[Any]) -> Validator[Any]:
    return MultiType(vals, Enum(None))
