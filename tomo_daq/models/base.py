"""What every measurement model provides."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch, Statistics
from tomo_daq.models.calibration_error import CalibrationUncertainty, CalibrationUse
from tomo_daq.models.evidence import Check, Evidence
from tomo_daq.models.frozen import Frozen, explain, memory_limit
from tomo_daq.models.measured_subspace import MeasuredSubspace, subspace_of
from tomo_daq.models.plot_spec import Overview, Panel
from tomo_daq.models.spaces.base import Space
from tomo_daq.models.spaces.levels import Levels

__all__ = ["MAX_DIMENSION", "Frozen", "Model", "explain", "memory_limit"]

MAX_DIMENSION = 1024
"""Ten qubits. A larger model is refused before any memory is taken."""


class Model(Frozen):
    """The base class of every measurement: subclass it to add your own.

    A model is an immutable pydantic model whose fields describe the apparatus. One of them is `kind`, a
    literal that names it in messages and run files. A subclass supplies `space`, `check` and `statistics`,
    whose likelihood holds the map from states to probabilities. If the data are a table of counts, subclass
    `tomo_daq.models.CountModel`, which needs only the space and the map.

    That is enough for targets, figures, intervals, pictures and QCoDeS. To stream it, also register the class
    under its `kind` in the entry-point group `tomo_daq.measurements`. The other methods are optional.
    """

    reports_undetermined: ClassVar[bool] = False
    """Whether `metrics` keeps the figures that the data do not strictly fix, since they are usually close."""
    trust_bias: ClassVar[bool] = True
    """Whether an end of an interval may follow the estimated bias inwards, or only ever outwards."""

    @property
    def space(self) -> Space:
        """The states measured: `Mode`, `Qubits` or `Levels`. By default, `dimension` plain levels."""
        if type(self).dimension is Model.dimension:
            raise NotImplementedError(f"{type(self).__name__} must have a property `space`")
        return Levels(self.dimension)

    @property
    def dimension(self) -> int:
        """The size of the density matrix."""
        return self.space.dimension

    @property
    def rotation_is_arbitrary(self) -> bool:
        """Whether the state is known only up to a rotation and a mirror image. It implies `best_phase`."""
        return False

    @property
    def corrected_efficiency(self) -> float:
        """The detection efficiency that the state is corrected for: the least of `efficiencies`."""
        return min(self.efficiencies)

    @property
    def efficiencies(self) -> tuple[float, ...]:
        """The field `efficiency`, which is one number or one for each mode of light. Without it, 1."""
        values = np.ravel(getattr(self, "efficiency", 1.0))
        return tuple(map(float, values)) if values.dtype.kind in "if" else (1.0,)

    @property
    def corrects_loss(self) -> bool:
        """Whether the estimate is a state of light before a loss, which `Estimate.as_measured` puts back."""
        return self.space.is_light and self.corrected_efficiency < 1

    def conditions(self) -> list[str]:
        """What every result must state, as short phrases: the cutoff, and what the state is corrected for."""
        phrases = [self.space.highest_level] if self.space.has_cutoff else []
        # Four digits, unless they would make a loss look like none.
        values = [f"{value:.{4 if value < 0.9999 else 12}g}" for value in self.efficiencies]
        if self.corrected_efficiency < 1:
            one, several = f"an efficiency of {values[0]}", f"efficiencies of {' and '.join(values)}"
            phrases.append(f"corrected for {one if len(set(values)) == 1 else several}")
        elif self.space.is_light:
            phrases.append("not corrected for loss")
        return phrases

    def refit_fields(self) -> list[str]:
        """Which of the fields `cutoff` and `efficiency` this model has. The page offers to change them."""
        return [name for name in ("cutoff", "efficiency") if name in type(self).model_fields]

    def for_refit(self, **changes: Any) -> Self:
        """This model with some fields changed, in order to fit the same stored shots again.

        An `efficiency` of 1 also drops the old `efficiency_error`.

        Override it to refuse a change that would need the shots to be prepared in another way.
        """
        known = [name for name in type(self).model_fields if name != "kind"]
        if unknown := [name for name in changes if name not in known]:
            raise InputError(
                f"`{unknown[0]:.40}` cannot be changed for a {type(self).__name__}, "
                f"whose fields are {', '.join(known)}"
            )
        model = self.replace(**changes)
        if "efficiency" in changes and model.corrected_efficiency == 1 and "efficiency_error" in known:
            # Where nothing is corrected for, there is no correction that could be wrong.
            return model.replace(efficiency_error=changes.get("efficiency_error", 0.0))
        return model

    @abstractmethod
    def check(self, columns: Mapping[str, ArrayLike]) -> Batch:
        """Check a batch as the user gave it, and convert it for the statistics.

        Args:
            columns: The data by column name.

        Returns:
            The columns as float64 or int64 arrays.

        Raises:
            InputError: If the batch cannot be used. The message should name the column and the row.
        """

    @abstractmethod
    def statistics(self) -> Statistics:
        """New, empty statistics, into which batches are folded."""

    def shots(self, batch: Batch) -> int:
        """The number of shots in a checked batch. By default each row is one."""
        return len(next(iter(batch.values())))

    def split(self, batch: Batch, shots: int) -> tuple[Batch, Batch] | None:
        """A checked batch as its first `shots` shots and the rest; None for a table, which has no order."""
        return {k: v[:shots] for k, v in batch.items()}, {k: v[shots:] for k, v in batch.items()}

    def table_shots(self, table: Batch, numbers: NDArray[np.int64]) -> Batch:
        """List some shots of a table one by one, for the check for drift. Only a table needs this.

        Args:
            table: A checked batch for which `split` gives None.
            numbers: Which of its shots to list, counted from 0 in any fixed order.

        Returns:
            Columns with a row for each of `numbers`. The standard check needs `setting` and `outcome`.
        """
        return {}

    def measured_subspace(self, statistics: Statistics | None) -> MeasuredSubspace:
        """What the settings that have shots in `statistics` can see, or for None, what all settings can."""
        if statistics is None:
            raise InputError(f"what a {type(self).__name__} fixes depends on its data: give `statistics`")
        return subspace_of(statistics.likelihood(), has_cutoff=self.space.has_cutoff)

    def diagnostics(self, evidence: Evidence, standard: Mapping[str, Check]) -> Mapping[str, Check]:
        """The checks of an estimate, by warning code, in the order in which their warnings are listed.

        `standard` has those that suit any model: not_converged, outlier, drift, misfit and incomplete.
        Override this to add your own, or to replace one.
        """
        return standard

    def advice(self, code: str) -> str:
        """What to do about the warning drift, misfit or incomplete, as a sentence with no full stop."""
        return {
            "drift": "Check what has changed in the apparatus",
            "misfit": "Check that the model describes the apparatus, and that the source was steady",
            "incomplete": "The whole state needs more settings",
        }[code]

    def assumptions(self, calibration: Mapping[str, Any] | None) -> dict[str, float]:
        """Values that the estimate rests on and that no check can verify. Every result states them.

        `calibration` is what a driver or a reader recorded of how it converted its raw values, if known.
        """
        return {}

    def require_shot_noise(self) -> None:
        """Raise `InputError` if the data do not tell their shot noise, so that they can have no intervals."""

    def calibration_errors(self) -> Sequence[CalibrationUncertainty]:
        """The independent errors of the model's calibrations. Every interval is widened by them."""
        return ()

    def with_calibrations(self, uses: CalibrationUse) -> Self:
        """This model with the errors of the calibrations that a run recorded. No probability may change.

        Args:
            uses: Pairs of a number of shots and the calibration, as JSON values, with which they were taken.
        """
        return self

    def pictures(self, overview: Overview) -> list[Panel]:
        """Pictures of the data, from the statistics' `overview`. They stand beside those of the state."""
        return []

    def with_suggested_cutoff(self, batches: Iterable[Batch]) -> Self:
        """This model with the cutoff that the batches need, which is what `cutoff` "auto" asks for."""
        raise InputError(f"a {type(self).__name__} cannot choose a cutoff from its data")


def require_model(model: Any) -> None:
    """Refuse anything but a model of a size that can be fitted, such as a class in place of an instance."""
    if not isinstance(model, Model):
        raise InputError(f"the model must be one such as Homodyne(cutoff=10), not {model!r:.60}")
    if not 1 <= model.dimension <= MAX_DIMENSION:
        raise InputError(f"a model's dimension must be from 1 to {MAX_DIMENSION}, not {model.dimension}")
