"""The parameters that show an estimate. All read the same one, and none of them acquires."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from copy import copy
from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray
from qcodes.instrument import Instrument, InstrumentBase, InstrumentBaseKWArgs
from qcodes.parameters import Parameter, ParameterBase, ParameterWithSetpoints
from qcodes.validators import Arrays, Strings

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.analysis.figures import spoken, unit_of
from tomo_daq.errors import InputError, InstrumentError
from tomo_daq.models.base import Model
from tomo_daq.models.spaces.figures import Figure
from tomo_daq_drivers.estimator.held_estimate import HeldEstimate
from tomo_daq_drivers.provenance import Provenance
from tomo_daq_drivers.source import ShotSource

_ALWAYS_PRESENT = {
    "fidelity": ("Fidelity", ""),
    "target_phase": ("Target phase", "rad"),
    "purity": ("Purity", ""),
    "mean_photon_number": ("Mean photon number", ""),
    "wigner_origin": ("W(0, 0)", ""),
    "squeezing_db": ("Squeezing", "dB"),
    "antisqueezing_db": ("Antisqueezing", "dB"),
    "squeezing_angle": ("Squeezing angle", "rad"),
    "concurrence": ("Concurrence", ""),
    "negativity": ("Negativity", ""),
}
"""Figures, with their labels and units, that are parameters even before the source's model is known."""

UNSNAPSHOTTED: dict[str, Any] = {"snapshot_get": False, "snapshot_value": False}
"""A dataset's snapshot is taken before its first point, when an estimate could only be an older one."""


class _WithSource(ParameterBase):
    """With `use_threads`, QCoDeS reads the parameters of one underlying instrument in one thread, in order.

    Naming the source here keeps its own figures from being read while the estimator is still acquiring.
    """

    @property
    def underlying_instrument(self) -> InstrumentBase | None:
        assert isinstance(self.instrument, EstimateReadings)
        try:
            return self.instrument._find_source()
        except InputError:
            return self.instrument


class EstimatorParameter(_WithSource, Parameter):
    """A parameter that a threaded sweep reads in the same thread as those of the estimator's source."""


class _Array(_WithSource, ParameterWithSetpoints):
    pass


class EstimateReadings(Instrument):
    """The readings of an estimate. Each of the model's figures is one too, with `_low` and `_high`."""

    fidelity: Parameter
    purity: Parameter
    mean_photon_number: Parameter
    wigner_origin: Parameter
    squeezing_db: Parameter
    antisqueezing_db: Parameter
    squeezing_angle: Parameter
    target_phase: Parameter
    concurrence: Parameter
    negativity: Parameter

    def __init__(self, name: str, **kwargs: Unpack[InstrumentBaseKWArgs]) -> None:
        super().__init__(name, **kwargs)
        self._held: HeldEstimate | None = None
        self._provenance = Provenance(
            f"measure {name}.acquisition first, and once, or call {name}.acquire() at each point. To save "
            "one estimate at several points on purpose, read it once and save that value",
            latest_only=True,
            tag=f"{name}_points",
        )

        self._figures: list[str] = []
        self._add_figures(dict.fromkeys(_ALWAYS_PRESENT))
        self.shots: Parameter = self._value("shots", "Shots")
        self.gap: Parameter = self._value("gap", "Gap", unit="nats")
        """An upper bound on how far the log-likelihood is below its maximum."""
        self.converged: Parameter = self._value("converged", "Converged")
        """1 or 0, since a dataset has no booleans."""
        self.undetermined: Parameter = self._value("undetermined", "Not fixed by the data", vals=Strings())
        """Names of parameters, with spaces between them."""
        self.warnings: Parameter = self._value("warnings", "Warnings", vals=Strings())
        """A line of "code: message" for each."""
        self.warning_count: Parameter = self._value("warning_count", "Number of warnings")
        self.conditions: Parameter = self._value("conditions", "Conditions", vals=Strings())
        """The target, the cutoff and what was corrected for, with commas between them."""
        self.calibration: Parameter = self._value("calibration", "Calibration", vals=Strings())
        """The source's latest one, as JSON. The run file also has those that it replaced during the run."""
        self.run_id: Parameter = self._value("run_id", "Raw run", vals=Strings())
        self.anytime: Parameter = self._value("anytime", "Intervals hold at all looks")
        """1 if the `_low` and `_high` readings stay valid however the run was watched and stopped, else 0."""
        self.error_budget: Parameter = self._value("error_budget", "Error budget", vals=Strings())
        """As JSON: for each figure, the shares of its variance from the shots and from each calibration."""
        self.verdict: Parameter = self._value("verdict", "Verdict", vals=Strings())
        """On `claim`: "certified", "refuted" or "undecided". It is empty without a claim."""

        states, grid = (lambda: np.arange(self._model().dimension)), self._wigner_axis
        row, column = self._axis("row", "Row", states), self._axis("column", "Column", states)
        p, x = self._axis("p", "p", grid), self._axis("x", "x", grid)
        self.density_matrix = self._array(
            "density_matrix", "Density matrix", row, column, of=np.complexfloating
        )
        """The most likely state. If `undetermined` names it, other states are just as likely."""
        self.populations = self._array(
            "populations", "Population", self._axis("level", "Basis state", states)
        )
        self.wigner = self._array("wigner", "Wigner function", p, x)
        """Of `density_matrix`, at [p index, x index]."""
        # `plot_dataset` draws an array's first axis from left to right, so it needs these two transposed.
        self.density_matrix_map = self._array(
            "density_matrix_map", "Density matrix", column, row, of=np.complexfloating
        )
        """`density_matrix` at [column, row]."""
        self.wigner_map = self._array("wigner_map", "Wigner function", x, p)
        """`wigner` at [x index, p index]."""

    @property
    def estimate(self) -> Estimate:
        """The estimate that the parameters show."""
        return self._reading().estimate

    @abstractmethod
    def _find_source(self) -> ShotSource:
        """The driver. Raises `InputError` if it is not loaded."""

    def _model(self) -> Model:
        """The model of the next acquisition, since QCoDeS needs the shapes of arrays before the first one."""
        return self._find_source().measurement_model()

    def _add_figures(self, figures: Mapping[str, Figure | None]) -> None:
        """Give each figure that has none yet a parameter, and one for each end of its interval."""
        for figure, definition in figures.items():
            if figure in self._figures:
                continue
            words = spoken(figure)
            plain = words[:1].upper() + words[1:], unit_of(definition)
            label, unit = _ALWAYS_PRESENT.get(figure, plain)
            labels = {
                figure: label,
                f"{figure}_low": f"{label}, lower bound",
                f"{figure}_high": f"{label}, upper bound",
            }
            if not figure.isidentifier() or labels.keys() & dir(self):
                raise InputError(
                    f"the model's figure {figure!r} cannot be a parameter of {self.name}: rename it to a "
                    "Python identifier that the instrument does not already use"
                )
            self._figures.append(figure)
            for name, text in labels.items():
                self._value(name, text, unit=unit)

    def _reading(self) -> HeldEstimate:
        if self._held is None:
            raise InstrumentError(
                f"{self.name} has no estimate: call acquire(), or in a sweep measure {self.name}.acquisition "
                f"first, as *{self.name}.columns() does. With use_threads, a parameter that is computed from "
                "the estimate is read too early, so turn that off"
            )
        return self._held

    def _hold(self, reading: HeldEstimate | None) -> None:
        self._held = reading
        if reading is None:
            self._provenance.advance("partial")
        else:
            self._provenance.advance("finished", reading.description())

    def _read(self, name: str) -> Any:
        reading = self._reading()
        rho = reading.estimate.rho
        if isinstance(self.parameters[name], _Array) and len(rho) != self._model().dimension:
            raise InstrumentError(f"the model has changed size since this estimate: see {self.name}.estimate")
        if setting := reading.conditions.changed(name, reading.estimate):
            raise InstrumentError(
                f"{setting} has changed since this estimate was made, so {self.name}.{name} is out of date: "
                f"take a new run or set it back. The estimate as it was made is {self.name}.estimate"
            )
        if name in ("wigner", "wigner_map"):
            wigner = reading.estimate.model.space.wigner(rho, self._wigner_axis())
            return wigner if name == "wigner" else wigner.T
        return copy(reading.values.get(name, math.nan))  # NaN is for a figure that this model lacks.

    def _wigner_axis(self) -> NDArray[np.float64]:
        axis = self._model().space.wigner_axis()
        if axis is None:
            raise InstrumentError(
                "only a homodyne measurement, or another one of light, has a Wigner function, and only if it "
                "is of one mode"
            )
        return axis

    def _value(
        self, name: str, label: str, kind: type[Parameter] = EstimatorParameter, **details: Any
    ) -> Parameter:
        # A negative age makes `get_latest` always read again, since a setting may have changed meanwhile.
        details |= {"get_cmd": partial(self._read, name), "max_val_age": -1, **UNSNAPSHOTTED}
        parameter = self.add_parameter(name, kind, label=label, **details)
        return self._provenance.watch(parameter, may_repeat=name in ("run_id", "calibration"))

    def _axis(self, name: str, label: str, values: Callable[[], NDArray[Any]]) -> Parameter:
        vals = Arrays(shape=(lambda: len(values()),))
        return self.add_parameter(name, label=label, get_cmd=values, vals=vals, **UNSNAPSHOTTED)

    def _array(self, name: str, label: str, *axes: Parameter, of: type = np.floating) -> Parameter:
        shape = [axis.vals.shape_unevaluated[0] for axis in axes]  # type: ignore[union-attr]
        return self._value(name, label, _Array, setpoints=axes, vals=Arrays(shape=shape, valid_types=(of,)))
