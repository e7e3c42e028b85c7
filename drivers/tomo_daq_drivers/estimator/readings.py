"""The parameters that show an estimate. All read the same one, and none of them acquires."""

from abc import abstractmethod
from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray
from qcodes.instrument import Instrument, InstrumentBase, InstrumentBaseKWArgs
from qcodes.parameters import Parameter, ParameterBase, ParameterWithSetpoints
from qcodes.validators import Arrays, Strings

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.errors import InputError, InstrumentError
from tomo_daq.models.base import Model
from tomo_daq_drivers.estimator.reading import FIGURES, Reading
from tomo_daq_drivers.provenance import Provenance
from tomo_daq_drivers.source import ShotSource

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
    """Besides those below, each of `FIGURES` is a parameter, with `_low` and `_high` for its interval."""

    fidelity: Parameter
    purity: Parameter
    mean_photon_number: Parameter
    wigner_origin: Parameter
    concurrence: Parameter
    negativity: Parameter

    def __init__(self, name: str, **kwargs: Unpack[InstrumentBaseKWArgs]) -> None:
        super().__init__(name, **kwargs)
        self._held: Reading | None = None
        self._provenance = Provenance(
            f"measure {name}.acquisition first, and once, or call {name}.acquire() at each point. To save "
            "one estimate at several points on purpose, read it once and save that value",
            latest_only=True,
        )

        for figure, label in FIGURES.items():
            self._value(figure, label)
            self._value(f"{figure}_low", f"{label}, lower bound")
            self._value(f"{figure}_high", f"{label}, upper bound")
        self.shots: Parameter = self._value("shots", "Shots")
        self.gap: Parameter = self._value("gap", "Gap", unit="nats")
        """At most this far is the log-likelihood below its maximum."""
        self.converged: Parameter = self._value("converged", "Converged")
        """1 or 0, since a dataset has no booleans."""
        self.undetermined: Parameter = self._value("undetermined", "Not fixed by the data", vals=Strings())
        """Names of parameters, with spaces between them."""
        self.warnings: Parameter = self._value("warnings", "Warnings", vals=Strings())
        """A line of "code: message" for each."""
        self.calibration: Parameter = self._value("calibration", "Calibration", vals=Strings())
        """The source's latest one, as JSON. The run file also has those that it replaced during the run."""
        self.run_id: Parameter = self._value("run_id", "Raw run", vals=Strings())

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

    @property
    def estimate(self) -> Estimate:
        """The estimate that the parameters show."""
        return self._reading().estimate

    @abstractmethod
    def _find_source(self) -> ShotSource:
        """The driver. Raises `InputError` if it is not loaded."""

    def _model(self) -> Model:
        """That of the next acquisition, since QCoDeS needs the shapes of arrays before the first one."""
        return self._find_source().measurement_model()

    def _reading(self) -> Reading:
        if self._held is None:
            raise InstrumentError(
                f"{self.name} has no estimate: call acquire(), or in a sweep measure {self.name}.acquisition "
                f"first, as *{self.name}.columns() does. With use_threads, a parameter that is computed from "
                "the estimate is read too early, so turn that off"
            )
        return self._held

    def _hold(self, reading: Reading | None) -> None:
        self._held = reading
        self._provenance.advance("partial" if reading is None else "finished")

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
        space = reading.estimate.model.space
        return space.wigner(rho, self._wigner_axis()) if name == "wigner" else copy(reading.values[name])

    def _wigner_axis(self) -> NDArray[np.float64]:
        axis = self._model().space.wigner_axis()
        if axis is None:
            raise InstrumentError(
                "only a homodyne measurement, or another one of light, has a Wigner function"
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
