"""Qubits measured in products of the X, Y and Z bases."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator, model_validator

from tomo_daq.analysis.checks.drift import Comparison, check_drift, count_comparisons
from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch, Likelihood, Statistics, Vector
from tomo_daq.measurements.povm.rates import CountsOrRates
from tomo_daq.measurements.qubits.maps import PauliMap, ReadoutErrors, paired
from tomo_daq.measurements.qubits.subspace import pauli_subspace
from tomo_daq.models.calibration_error import CalibrationUncertainty
from tomo_daq.models.columns import real_column
from tomo_daq.models.evidence import Check, Evidence
from tomo_daq.models.frozen import ADDED_LATER, memory_limit
from tomo_daq.models.measured_subspace import MeasuredSubspace
from tomo_daq.models.spaces.qubits import Qubits

MAX_QUBITS = 9
"""The table has 6^n cells, and a fit takes about 150 bytes for each."""


class Pauli(CountsOrRates):
    """Measurements of each qubit in the X, Y or Z basis.

    Batches have the column `counts`, of shape (3^n, 2^n).
    Rows are the settings XX..X, XX..Y to ZZ..Z, and columns the outcomes 00..0 to 11..1. Qubit 0 is the first
    letter, the first bit and the left tensor factor. Bit 0 is |+>, |+i> or |0>. A row of zeros is a setting
    that was not measured.

    Args:
        qubits: Their number n, from 1 to 9.
        readout_errors: A pair for each qubit, qubit 0 first: the probability of reading 1 given 0, and that
            of reading 0 given 1. They go into the operators, so the estimate is the state before the readout.
        rates: `counts` holds rates or probabilities. They give a state, but no intervals and no test of fit.

    Raises:
        InputError: If `qubits` is not a whole number in that range, or if `readout_errors` does not have
            a pair of probabilities with a sum below 1 for each qubit.

    Example:
        `reconstruct(Pauli(qubits=1), counts=[[95, 5], [52, 48], [47, 53]])` is close to |+>.
    """

    kind: Literal["pauli"] = "pauli"
    qubits: Annotated[int, Field(ge=1), memory_limit(MAX_QUBITS)]
    readout_errors: Annotated[ReadoutErrors | None, ADDED_LATER] = None

    def __init__(
        self, qubits: int | None = None, readout_errors: ArrayLike | None = None, **fields: Any
    ) -> None:
        if readout_errors is not None:
            fields["readout_errors"] = readout_errors
        super().__init__(**fields if qubits is None else {"qubits": qubits, **fields})

    @field_validator("readout_errors", mode="before")
    @classmethod
    def _pairs(cls, errors: Any) -> Any:
        if errors is None:
            return None
        pairs = real_column("the list", errors)
        if pairs.ndim != 2 or pairs.shape[1] != 2:
            raise InputError("give a pair for each qubit, such as [(0.01, 0.03), (0.02, 0.04)]")
        for qubit, (up, down) in enumerate(pairs):
            # At a sum of 1 the bit says nothing of the qubit. Below it, the same parameters are fixed as
            # without errors, which `measured_subspace` relies on.
            if min(up, down) < 0 or up + down > 1 - 1e-6:
                raise InputError(
                    f"those of qubit {qubit} are {up:g} and {down:g}, but must be probabilities of a wrong "
                    "bit, with a sum below 1; give neither fidelities nor percentages"
                )
        return pairs.tolist()

    @model_validator(mode="after")
    def _one_pair_for_each_qubit(self) -> Self:
        if self.readout_errors is not None and len(self.readout_errors) != self.qubits:
            raise InputError(
                f"`readout_errors` has {len(self.readout_errors)} pair(s) for {self.qubits} qubit(s)"
            )
        return self

    @property
    def space(self) -> Qubits:
        """The states of `qubits` qubits."""
        return Qubits(self.qubits)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of `counts`: 3^n settings by 2^n outcomes."""
        return 3**self.qubits, 2**self.qubits

    @property
    def settings(self) -> list[str]:
        """The names of the rows of `counts`."""
        return ["".join(letters) for letters in itertools.product("XYZ", repeat=self.qubits)]

    def likelihood(self, counts: Vector) -> Likelihood:
        """The likelihood of a table of `counts`, computed one qubit at a time to save memory."""
        rows = np.broadcast_to(np.arange(len(counts))[:, None], counts.shape)
        measurement = PauliMap(self.qubits, self.readout_errors)
        return Likelihood(measurement, paired(counts, self.qubits, 3), paired(rows, self.qubits, 3))

    def measured_subspace(self, statistics: Statistics | None) -> MeasuredSubspace:
        """What the settings that have shots in `statistics` can see, or for None, what all settings can."""
        return pauli_subspace(self.qubits, self.settings_seen(statistics))

    def diagnostics(self, evidence: Evidence, standard: Mapping[str, Check]) -> Mapping[str, Check]:
        """Drift is looked for in each qubit's bit, which shows it sooner than the whole outcome does."""
        bitwise = {"drift": lambda: check_drift(evidence.sample(), self._bitwise, self.advice("drift"))}
        return super().diagnostics(evidence, {**standard, **bitwise})

    def calibration_errors(self) -> Sequence[CalibrationUncertainty]:
        """Readout errors are taken as exact, so the error budget lists their share as unknown."""
        readout = [CalibrationUncertainty("readout", None)] if np.any(self.readout_errors or 0) else []
        return [*super().calibration_errors(), *readout]

    def conditions(self) -> list[str]:
        """Whether the state is corrected for readout errors."""
        return [f"{'corrected' if np.any(self.readout_errors or 0) else 'not corrected'} for readout errors"]

    def advice(self, code: str) -> str:
        """What to do about the warning whose `code` is "drift", "misfit" or "incomplete"."""
        return {
            "drift": "Check the source, and the pulses or wave plates that choose the bases",
            "misfit": "Check the settings' labels and `bit_order`, and whether the source and the detectors' "
            "efficiencies were the same throughout; a `Povm` can describe what was really measured",
            "incomplete": f"Measure all {3**self.qubits:,} settings",
        }[code]

    def _bitwise(self, sample: Batch) -> list[Comparison]:
        bits = [sample["outcome"] >> qubit & 1 for qubit in range(self.qubits)]
        return count_comparisons(sample["setting"], bits, bits)
