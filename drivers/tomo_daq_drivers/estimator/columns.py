"""The sets of parameters that a sweep saves."""

from qcodes.parameters import Parameter, ParameterWithSetpoints

from tomo_daq.analysis.figures import Reference, metric_figures
from tomo_daq.analysis.targets import free_target, target_state
from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.models.base import Model
from tomo_daq_drivers.estimator.plotted import plotted
from tomo_daq_drivers.estimator.readings import EstimateReadings
from tomo_daq_drivers.estimator.settings import EstimatorSettings

_RECORD = ("shots", "gap", "converged", "undetermined", "warnings", "calibration", "run_id")


class EstimatorColumns(EstimatorSettings, EstimateReadings):
    """Chooses the readings that apply to the source and the present settings."""

    def columns(self) -> list[Parameter]:
        """`acquisition`, and then every parameter that applies to the source and the present settings."""
        model = self._model()
        figures = metric_figures(model, self._targets(model)[1])
        self._add_figures(figures)
        ends = ("",) if self._level() is None else ("", "_low", "_high")
        names = ["acquisition", "density_matrix", "populations"]
        names += [] if model.space.wigner_axis() is None else ["wigner"]
        names += [figure + end for figure in self._figures if figure in figures for end in ends]
        names += [] if self._level() is None else ["anytime", "error_budget"]
        names += [] if self.claim() is None else ["verdict"]
        return [getattr(self, name) for name in (*names, *_RECORD)]

    def plot_columns(self, sweeps: int = 1) -> list[Parameter]:
        """`acquisition`, and then the parameters that QCoDeS's `plot_dataset` can draw.

        Each point's run id, conditions, warnings and intervals are saved in the dataset's metadata.

        Args:
            sweeps: The number of swept parameters. `plot_dataset` draws at most two axes, so the Wigner
                function and the density matrix come only with 0, and the populations with 0 or 1.

        Raises:
            InputError: `sweeps` is not 0, 1 or 2.

        Example:
            `plot_dataset(dond(LinSweep(bench.efficiency, 0.9, 0.3, 7), *tomo.plot_columns())[0])`
        """
        if not isinstance(sweeps, int) or sweeps not in (0, 1, 2):
            raise InputError(f"`sweeps` is the number of swept parameters: 0, 1 or 2, not {sweeps!r:.40}")
        columns, model = self.columns(), self._model()
        shown = plotted(model, *self._targets(model))
        arrays = [getattr(self, name) for name, axes in shown.arrays.items() if axes + sweeps <= 2]
        if sweeps == 0:  # Single numbers and text are then saved without being drawn.
            return [*(each for each in columns if not isinstance(each, ParameterWithSetpoints)), *arrays]
        names = {"acquisition", *shown.figures, *(self.interval_figure() + end for end in ("_low", "_high"))}
        if self.interval_width() is not None or self.claim() is not None:
            names.add("shots")
        return [*(each for each in columns if each.name in names), *arrays, self.warning_count]

    def _targets(self, model: Model) -> tuple[Matrix | None, Reference]:
        """The target as a state, and what the fidelity refers to, which may be its best rotation."""
        state = None if self.target() is None else target_state(self.target(), model)
        return state, free_target(state, model, self._rotates_target()) or state

    def _rotates_target(self) -> bool:
        """`best_phase` may stay on while there is no target."""
        return bool(self.best_phase()) and self.target() is not None
