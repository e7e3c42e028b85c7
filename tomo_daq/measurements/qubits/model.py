"""Qubits measured in products of the X, Y and Z bases."""

import itertools
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from tomo_daq.analysis.checks.drift import Comparison, check_drift, count_comparisons
from tomo_daq.estimation.likelihood import Batch, Likelihood, Statistics, Vector
from tomo_daq.measurements.qubits.maps import PauliMap, paired
from tomo_daq.measurements.qubits.subspace import pauli_subspace
from tomo_daq.models.counts import CountModel
from tomo_daq.models.evidence import Check, Evidence
from tomo_daq.models.frozen import memory_limit
from tomo_daq.models.measured_subspace import MeasuredSubspace
from tomo_daq.models.spaces.qubits import Qubits

MAX_QUBITS = 9
"""The table has 6^n cells, and a fit takes about 150 bytes for each."""


class Pauli(CountModel):
    """Measurements of each qubit in the X, Y or Z basis.

    Batches have the column `counts`, of shape (3^n, 2^n).
    Rows are the settings XX..X, XX..Y to ZZ..Z, and columns the outcomes 00..0 to 11..1. Qubit 0 is the first
    letter, the first bit and the left tensor factor. Bit 0 is |+>, |+i> or |0>. A row of zeros is a setting
    that was not measured.

    Args:
        qubits: Their number n, from 1 to 9.

    Raises:
        InputError: If `qubits` is not a whole number in that range.

    Example:
        `reconstruct(Pauli(qubits=1), counts=[[95, 5], [52, 48], [47, 53]])` is close to |+>.
    """

    kind: Literal["pauli"] = "pauli"
    qubits: Annotated[int, Field(ge=1), memory_limit(MAX_QUBITS)]

    def __init__(self, qubits: int | None = None, **fields: Any) -> None:
        super().__init__(**fields if qubits is None else {"qubits": qubits, **fields})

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
        return Likelihood(PauliMap(self.qubits), paired(counts, self.qubits, 3), paired(rows, self.qubits, 3))

    def measured_subspace(self, statistics: Statistics | None) -> MeasuredSubspace:
        """What the settings that have shots in `statistics` can see, or for None, what all settings can."""
        return pauli_subspace(self.qubits, self.settings_seen(statistics))

    def diagnostics(self, evidence: Evidence, standard: Mapping[str, Check]) -> Mapping[str, Check]:
        """Drift is looked for in each qubit's bit, which shows it sooner than the whole outcome does."""
        return {
            **standard,
            "drift": lambda: check_drift(evidence.sample(), self._bitwise, self.advice("drift")),
        }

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
