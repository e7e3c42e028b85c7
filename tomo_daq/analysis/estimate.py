"""The result that users see: a fit, with its figures of merit, error bars and warnings."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, Self

from numpy.typing import ArrayLike

from tomo_daq.analysis.checks.incomplete import is_fixed
from tomo_daq.analysis.conversions import to_dict, to_qutip, to_xarray
from tomo_daq.analysis.determinacy import determinacy
from tomo_daq.analysis.estimate_data import EstimateData
from tomo_daq.analysis.figures import FigureRequest, linear_figure
from tomo_daq.analysis.parallel import check_executor
from tomo_daq.analysis.summary import summarise, summarise_in_html
from tomo_daq.analysis.uncertainty.bootstrap import Spread, bootstrap
from tomo_daq.analysis.uncertainty.budget import CODES, Shares, budget_warnings, widened
from tomo_daq.analysis.uncertainty.intervals import (
    DEFAULT_RESAMPLES,
    at_maximum,
    check_confidence,
    check_resampling,
    confidence_intervals,
)
from tomo_daq.analysis.uncertainty.profile import Interval
from tomo_daq.analysis.uncertainty.response import Response
from tomo_daq.analysis.uncertainty.threshold import standard_errors
from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Likelihood
from tomo_daq.models.calibration_error import CalibrationUncertainty
from tomo_daq.models.spaces.figures import Figure, Linear


class Estimate(EstimateData):
    """The most likely state for the data, with its figures of merit and its warnings.

    `reconstruct`, `OnlineEstimator.update` and the stream return one. It is immutable, and can be pickled.

    Attributes:
        rho: The density matrix, read-only.
        model, shots, target: What it was fitted to, and what its fidelity refers to.
        conditions: The target, the cutoff and what the state is corrected for, as short phrases.
        metrics: The figures of merit by name, such as "purity" and "fidelity".
        warnings: What speaks against believing it. Read them before you quote a number.
        undetermined: The names of the metrics that the measurement does not fix.
        intervals: (low, high) by the name of the figure, after `with_intervals`.
        anytime: Whether `intervals` stay valid however often you look and whenever you stop.
        plain_intervals, anytime_intervals: The intervals by kind. A finished run from the stream has both.
        verdict: What the data say of the claim that was given to `acquire_until`, or None.
        error_budget: For each interval, the shares of its variance from the shots and from each calibration.
        determined: Whether the data fix the whole state.
        converged: Whether the fit reached the gap that was asked for.
        gap: How far at most the log-likelihood is below its maximum, in nats.

    Example:
        `print(estimate.with_intervals())` lists every figure with its 95% interval.
    """

    def with_intervals(
        self,
        confidence: float = 0.95,
        *,
        figures: FigureRequest = None,
        anytime: bool = False,
        resamples: int | None = None,
        seed: int = 0,
        executor: Executor | None = None,
        progress: Callable[[float], object] | None = None,
    ) -> Self:
        """Work out confidence intervals. They cover shot noise and the known errors of the calibrations.

        Args:
            confidence: The confidence level of each interval, between 0 and 1.
            figures: Names of figures, or a dictionary from your own names to Hermitian matrices. None asks
                for every metric.
            anytime: Give wider intervals that hold at all looks at a growing run together. Use them if what
                you saw decided when the run stopped.
            resamples: Take the intervals of nonlinear figures, such as the purity, from a bootstrap with this
                many fits. 0 leaves those figures out. None uses the much quicker likelihood ratio, and a
                bootstrap of 100 fits only for a figure that has no gradient.
            seed: Seeds the random dealing of shots. The same data and seed give the same intervals.
            executor: A `concurrent.futures` executor that runs the bootstrap's fits.
            progress: Called with the share of the work that is done, from 0 to 1.

        Returns:
            A copy of this estimate with `intervals`, `confidence`, `anytime` and `bias` filled in.

        Raises:
            InputError: If an argument cannot be used, or if the estimate is without its data.

        Example:
            `low, high = estimate.with_intervals(0.68).intervals["purity"]`
        """
        wanted, errors = self._requested(figures), self.model.calibration_errors()
        intervals, bias, budget = self._intervals(
            wanted, errors, confidence, anytime, resamples, seed, executor, progress
        )
        notices = [notice for notice in self._notices if notice.code not in CODES]
        notices += budget_warnings(errors, budget)
        return self._with(
            intervals=intervals,
            confidence=float(confidence),
            anytime=bool(anytime),
            bias=bias,
            error_budget=budget,
            _notices=tuple(notices),
        )

    def interval(
        self,
        figure: str | ArrayLike,
        confidence: float = 0.95,
        *,
        given: ArrayLike | None = None,
        anytime: bool | None = None,
    ) -> Interval:
        """Work out the confidence interval of one figure.

        Args:
            figure: The name of a figure, or a Hermitian matrix A for Tr(A rho).
            confidence: The confidence level, between 0 and 1.
            given: A positive matrix B, for the conditional value Tr(A rho) / Tr(B rho).
            anytime: As for `with_intervals`. None gives the kind that this estimate's `intervals` are.

        Returns:
            (low, high), in the figure's own unit.

        Raises:
            InputError: If an argument cannot be used, or if the estimate is without its data.

        Example:
            `estimate.interval("population:1")`
        """
        if not isinstance(figure, str):
            wanted: Mapping[str, Figure] = {"": linear_figure(figure, self.model, given)}
        elif given is not None or figure == "populations":
            raise InputError("interval takes the name of one figure, or a matrix and optionally `given`")
        else:
            wanted = self._requested(figure)
        anytime = self.anytime if anytime is None else anytime
        (interval,) = self._intervals(wanted, self.model.calibration_errors(), confidence, anytime)[
            0
        ].values()
        return interval

    def bootstrap(
        self,
        figures: FigureRequest = None,
        *,
        resamples: int = DEFAULT_RESAMPLES,
        seed: int = 0,
        executor: Executor | None = None,
    ) -> dict[str, Spread]:
        """Redraw the shots with replacement and fit them again, to see how much each figure scatters.

        Args:
            figures: As for `with_intervals`. None asks for every metric that the data fix.
            resamples: The number of fits, at least 2.
            seed, executor: As for `with_intervals`.

        Returns:
            For each figure's name, its `value`, `bias` and standard `deviation`.

        Raises:
            InputError: As for `with_intervals`, and for a figure that `metrics` leaves out as undetermined.
        """
        check_resampling(resamples, seed)
        wanted = self._requested(figures)
        if figures is None:
            wanted = {name: figure for name, figure in wanted.items() if name not in self.undetermined}
        elif loose := sorted(wanted.keys() & self.undetermined - self.metrics.keys()):
            raise InputError(f"these data do not fix the {loose[0]}, so resampling them says nothing of it")
        likelihood = self._likelihood()
        return bootstrap(likelihood, at_maximum(likelihood, self).rho, wanted, resamples, seed, executor)

    def plot(self, panel: str | None = None, *, ax: Any = None, **options: Any) -> Any:
        """Draw one picture of the estimate with Matplotlib, or all those of the live view.

        Args:
            panel: The picture's name, such as "wigner", "populations" or "matrix". None draws them all.
            ax: The Matplotlib axes to draw one picture into. By default it gets a new figure.
            **options: The range and the style, such as `reach=4`, `style="surface"`, `part="imaginary"`,
                `levels=6` or `conditions=False`. The manual's page on figures lists them all.

        Returns:
            The axes of one picture, whose `figure` can be saved, or the figure that holds them all.

        Raises:
            InputError: If this estimate has no such picture, or an option does not suit it.

        Example:
            `estimate.plot("wigner", ax=ax)`
        """
        from tomo_daq.view.plots import plot

        return plot(self, panel, ax=ax, **options)

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` with the state, its figures and its warnings."""
        return to_xarray(self)

    def to_qutip(self) -> Any:
        """The state as a `qutip.Qobj`. This needs the extra `qutip`."""
        return to_qutip(self)

    def to_dict(self) -> dict[str, Any]:
        """The estimate as a dictionary of JSON values, with the state under "rho" as "real" and "imag"."""
        return to_dict(self)

    def __repr__(self) -> str:
        return summarise(self)

    def _repr_html_(self) -> str:
        return summarise_in_html(self)

    def _likelihood(self) -> Likelihood:
        self.model.require_shot_noise()
        if self.statistics is None:
            raise InputError(
                "this estimate is without its data, as are those from the stream, from `load_estimate` and "
                "from `as_measured`: ask the service for intervals, with estimate(intervals=True), or "
                "reconstruct the stored run, with load_run(path).reconstruct()"
            )
        return self.statistics.likelihood()

    def _fixed(self, figures: Mapping[str, Figure]) -> set[str]:
        """The names of those nonlinear `figures` that the data are known to fix, and maybe of others."""
        if self.determined:
            return figures.keys() - self.undefined
        further = figures.keys() - self.metric_figures.keys()
        known = determinacy(self.model, self.statistics)
        return (self.metrics.keys() - self.undetermined) | {
            name
            for name in further
            if not isinstance(figures[name], Linear) and is_fixed(figures[name], known, self.rho)
        }

    def _intervals(
        self,
        figures: Mapping[str, Figure],
        errors: Sequence[CalibrationUncertainty],
        confidence: float,
        anytime: bool,
        resamples: int | None = None,
        seed: int = 0,
        executor: Executor | None = None,
        progress: Callable[[float], object] | None = None,
    ) -> tuple[dict[str, Interval], dict[str, float], dict[str, Shares]]:
        check_confidence(confidence)
        check_resampling(DEFAULT_RESAMPLES if resamples is None or resamples == 0 else resamples, seed)
        check_executor(executor)
        if anytime not in (True, False):
            raise InputError(f"anytime must be True or False, not {anytime!r:.40}")
        if anytime and self.window is not None:
            raise InputError(
                "in alignment mode old shots are dropped, so no interval can hold at all looks: "
                "set the window to None, or leave out `anytime`"
            )
        likelihood = self._likelihood()
        intervals, bias = confidence_intervals(
            likelihood,
            self,
            figures,
            confidence=confidence,
            anytime=anytime,
            fixed=self._fixed(figures),
            complete=self.determined,
            trust_bias=self.model.trust_bias,
            resamples=resamples,
            seed=seed,
            executor=executor,
            progress=progress,
        )
        assert self.statistics is not None
        z = standard_errors(confidence, self.shots, anytime)
        # From a fit that was stopped early, the rest of its way would pass for the effect of a calibration.
        centre = at_maximum(likelihood, self).rho if errors else self.rho
        response = Response(self.statistics, likelihood, centre, z)
        intervals, budget = widened(intervals, figures, errors, response, self.undetermined)
        return intervals, bias, budget
