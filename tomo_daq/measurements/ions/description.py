"""The fields and the columns of an ion measurement. The statistics and the checks need no more of it."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, NonNegativeInt, ValidationInfo, field_validator, model_validator

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch, Vector
from tomo_daq.measurements.ions.maps import DenseSettings, PatternMeasurement, ProductSettings
from tomo_daq.measurements.ions.readout.coupled import CoupledDetectors
from tomo_daq.measurements.ions.readout.crosstalk import Shares, crosstalk_matrix, require_modelled
from tomo_daq.measurements.ions.readout.distributions import MAX_IONS, AnyReadout, Readout
from tomo_daq.measurements.ions.settings import Setting, scanned_figures
from tomo_daq.measurements.ions.symmetry import Symmetry
from tomo_daq.models.base import Model
from tomo_daq.models.columns import MAX_COUNT, count_column, require, require_equal_lengths, require_names
from tomo_daq.models.frozen import ADDED_LATER
from tomo_daq.models.shot_grid import is_shot_grid, listed_shots
from tomo_daq.models.spaces.qubits import Qubits

MAX_SETTINGS = 10_000
MAX_ELEMENTS = 2**23
"""Complex numbers in the largest array that the settings need: 134 MB."""


class IonDescription(Model):
    """The part of `Ions` that describes the apparatus and its data."""

    kind: Literal["ions"] = "ions"
    ions: Annotated[int, Field(ge=1, le=MAX_IONS)]
    settings: Annotated[tuple[Setting, ...], Field(min_length=1, max_length=MAX_SETTINGS)]
    detectors: tuple[tuple[NonNegativeInt, ...], ...]
    """The ions behind each column of `photons`, in the order of detection. An ion is detected at most once.

    May be given as "all" (the default: one count for all ions) or "each" (a count per ion).
    """
    readout: tuple[AnyReadout, ...]
    """One for each detector. A single readout may be given for all."""
    bright_state: Literal[0, 1] = 0
    """The qubit state that fluoresces."""
    crosstalk: Annotated[Shares, ADDED_LATER] = ()
    """At [g][h], the photons that detector g gets for each one that a bright ion adds to its own detector h.

    May be given as one number, for the detectors of neighbouring ions. Empty if there is no crosstalk.
    """

    @model_validator(mode="before")
    @classmethod
    def _expand_shorthand(cls, fields: Any) -> Any:
        if not isinstance(fields, dict):
            return fields
        fields = dict(fields)
        detectors = fields.setdefault("detectors", "all")
        if isinstance(detectors, str):
            if detectors not in ("all", "each"):
                raise ValueError(f'detectors: give "all", "each" or lists of ions, not {detectors!r:.40}')
            ions = fields.get("ions")
            # A bad number of ions is left for its own field to complain of.
            every = range(next((n for n in range(1, MAX_IONS + 1) if np.isscalar(ions) and n == ions), 0))
            fields["detectors"] = [list(every)] if detectors == "all" else [[ion] for ion in every]
        if isinstance(fields.get("readout"), Readout | dict) and hasattr(fields["detectors"], "__len__"):
            fields["readout"] = [fields["readout"]] * len(fields["detectors"])
        return fields

    @field_validator("crosstalk", mode="before")
    @classmethod
    def _expand_crosstalk(cls, value: Any, info: ValidationInfo) -> Shares:
        ions, detectors = info.data.get("ions", 0), info.data.get("detectors", ())
        # Bad ions or detectors are left for their own checks to complain of.
        return (
            crosstalk_matrix(value, detectors, ions) if 0 < len(detectors) <= ions and all(detectors) else ()
        )

    @model_validator(mode="after")
    def _check_detectors(self) -> Self:
        seen = [ion for group in self.detectors for ion in group]
        if not self.detectors or not all(self.detectors):
            raise ValueError("detectors: there must be at least one, and each must see an ion")
        if max(seen) >= self.ions:
            raise ValueError(
                f"detectors: there is no ion {max(seen)}; they are numbered 0 to {self.ions - 1}"
            )
        if len(set(seen)) < len(seen):
            raise ValueError("detectors: an ion can be detected only once")
        if len(self.readout) != len(self.detectors):
            raise ValueError(f"readout: {len(self.readout)} given for {len(self.detectors)} detectors")
        for readout, group in zip(self.readout, self.detectors, strict=True):
            readout.require_ions(len(group))
        return self

    @model_validator(mode="after")
    def _check_settings(self) -> Self:
        for index, setting in enumerate(self.settings):
            if setting.unitary is not None and len(setting.unitary.real) != self.dimension:
                raise ValueError(f"setting {index}: the unitary must be {self.dimension} x {self.dimension}")
            for pulse in setting.pulses:
                if pulse.ions and max(pulse.ions) >= self.ions:
                    raise ValueError(
                        f"setting {index}: there is no ion {max(pulse.ions)}; "
                        f"they are numbered 0 to {self.ions - 1}"
                    )
                if pulse.after >= len(self.detectors) or not pulse.targets(self.ions, self.detectors):
                    raise ValueError(f"setting {index}: a pulse comes after its ions have been detected")
        _ = self.ideal  # Settings that need too much memory are refused now, not at the first estimate.
        return self

    @model_validator(mode="after")
    def _check_crosstalk(self) -> Self:
        if self.crosstalk:
            pauses = {pulse.after for setting in self.settings for pulse in setting.pulses}
            require_modelled(self.crosstalk, self.readout, pauses)
            _ = self.coupled  # Too many jumps are refused now, not at the first estimate.
        return self

    @cached_property
    def space(self) -> Qubits:
        """One qubit for each ion, with the figures of a parity scan if the settings have one."""
        return Qubits(self.ions, scanned_figures(self.settings, self.ions, self.detectors))

    def bright_ions(self) -> NDArray[np.intp]:
        """How many ions each detector sees bright in each basis state, shape (detectors, dimension)."""
        bright = np.indices((2,) * self.ions).reshape(self.ions, -1) == self.bright_state
        return np.array([bright[list(group)].sum(axis=0) for group in self.detectors])

    @cached_property
    def ideal(self) -> PatternMeasurement:
        """The measurement that the settings would make with perfect readout."""
        too_many = f"{len(self.settings)} settings of {self.ions} ions need too much memory: use fewer"
        settings: ProductSettings | DenseSettings
        if any(setting.unitary for setting in self.settings):
            if len(self.settings) * self.dimension**2 > MAX_ELEMENTS:
                raise InputError(too_many)
            settings = DenseSettings(np.array([s.matrix(self.ions, self.detectors) for s in self.settings]))
        else:
            settings = ProductSettings(
                np.array([s.rotations(self.ions, self.detectors) for s in self.settings])
            )
            if settings.size > MAX_ELEMENTS:
                raise InputError(too_many)
        shape = [len(group) + 1 for group in self.detectors]
        return PatternMeasurement(
            settings, np.asarray(np.ravel_multi_index(tuple(self.bright_ions()), shape))
        )

    @cached_property
    def coupled(self) -> CoupledDetectors | None:
        """The joint distribution of the detectors' counts, or None if there is no crosstalk."""
        return CoupledDetectors(self.crosstalk, self.readout, self.detectors) if self.crosstalk else None

    def count_logs(self, detector: int) -> Vector:
        """log P(count | k of a detector's ions are bright) at [count, k], averaged over any crosstalk."""
        if self.coupled:
            return self.coupled.averaged_logs(detector)
        return self.readout[detector].log_table(len(self.detectors[detector]))

    @cached_property
    def symmetry(self) -> Symmetry:
        """The changes to a state that none of the settings can see."""
        return Symmetry.of(self.ideal)

    def check(self, columns: Mapping[str, ArrayLike]) -> Batch:
        """Check a batch's columns: `setting`, `photons` and optionally `repeats`.

        `photons` alone is an array of shape (settings, shots) or (settings, shots, detectors).

        Returns:
            The columns as int64 arrays, with `photons` of shape (shots, detectors).

        Raises:
            InputError: If a column is missing or misshapen, a value is not a whole number from zero up, or a
                setting is unknown.
        """
        if is_shot_grid(columns):
            rows, settings = columns.get("setting"), len(self.settings)
            confirm = f"setting=np.arange({settings})[:, None]" if rows is None else None
            columns = listed_shots(columns["photons"], rows, settings, len(self.detectors), confirm)
        require_names(columns, ("setting", "photons"), optional=("repeats",))
        batch = {
            name: count_column(name, columns[name])
            for name in ("setting", "photons", "repeats")
            if name in columns
        }
        for name in batch.keys() - {"photons"}:
            if batch[name].ndim != 1:
                raise InputError(f"{name} must have one value a row, not shape {batch[name].shape}")
        photons, detectors = batch["photons"], len(self.detectors)
        one_shot = np.ndim(columns["setting"]) == 0 and len(photons) == detectors
        if photons.ndim == 1 and (detectors == 1 or photons.size == 0 or one_shot):
            batch["photons"] = photons.reshape(-1, detectors)
        elif photons.shape[1:] != (detectors,):
            raise InputError(
                f"photons has shape {photons.shape}, but the model's detectors need (shots, {detectors})"
            )
        require_equal_lengths(batch)
        rule = f"unknown setting; the model's settings are numbered 0 to {len(self.settings) - 1}"
        require("setting", batch["setting"], batch["setting"] < len(self.settings), rule)
        if "repeats" in batch and batch["repeats"].sum(dtype=float) >= MAX_COUNT:
            raise InputError("repeats add up to more shots than can be counted")
        return batch

    def shots(self, batch: Batch) -> int:
        """The number of shots in a checked batch: one for each row, or the sum of its `repeats`."""
        return int(batch["repeats"].sum()) if "repeats" in batch else len(batch["setting"])

    def split(self, batch: Batch, shots: int) -> tuple[Batch, Batch] | None:
        """A batch as its first `shots` shots and the rest; None with `repeats`, which have no order."""
        return None if "repeats" in batch else super().split(batch, shots)

    def table_shots(self, table: Batch, numbers: NDArray[np.int64]) -> Batch:
        """The shots with these `numbers`, a row for each, counting through the table's `repeats`."""
        rows = table["repeats"].cumsum().searchsorted(numbers, "right")
        return {name: table[name][rows] for name in ("setting", "photons")}

    def __repr_args__(self) -> Any:
        # Thousands of settings would bury the rest.
        for name, value in super().__repr_args__():
            if name != "crosstalk" or value:
                yield (name, value) if name != "settings" else ("number_of_settings", len(self.settings))
