import numpy as np
import pytest

from tests.support.scenarios import noisy, pauli_counts
from tomo_daq import reconstruct
from tomo_daq.analysis.checks.misfit import compare_counts, goodness_of_fit
from tomo_daq.measurements.qubits.files.tables import read_qubits
from tomo_daq.models.evidence import Evidence


@pytest.mark.parametrize("shots", [5, 30, 3000])
def test_p_values_are_uniform_however_sparse_the_cells(shots):
    rng = np.random.default_rng(0)
    probabilities = rng.dirichlet(np.full(32, 0.3), 12)
    p = np.array(
        [compare_counts(rng.multinomial(shots, probabilities), probabilities).p_value for _ in range(1500)]
    )
    assert np.mean(p < 0.5) == pytest.approx(0.5, abs=0.06)
    assert np.mean(p < 0.05) == pytest.approx(0.05, abs=0.025)
    assert np.mean(p < 0.002) < 0.008


@pytest.mark.parametrize(("fidelity", "shots"), [(1, 200), (0.9, 5), (0.6, 1000)])
def test_the_fitted_parameters_are_allowed_for(fidelity, shots):
    estimates = map(pauli_counts(noisy("w", 3, fidelity), shots).estimate, range(50))
    p = np.array(
        [goodness_of_fit(Evidence(each.statistics, each, dict, lambda: 63)).p_value for each in estimates]
    )
    assert 0.3 < np.median(p) < 0.75
    assert np.sum(p < 0.01) <= 2


def test_the_counts_of_james_et_al_do_not_fit(reference_data):
    """James, Kwiat, Munro and White, Phys. Rev. A 64, 052312 (2001)."""
    table = read_qubits(reference_data / "photons-james" / "counts.csv")
    (notice,) = reconstruct(table.model, counts=table.counts).warnings
    assert notice.code == "misfit"
    assert "chi-square is 689" in notice.message
