import numpy as np
import pytest

from tests.support.phase_scans import fit, sampler, scan, squeezing_db, truth
from tomo_daq import fidelity
from tomo_daq.measurements.homodyne.recovery.live import LivePhaseRecovery


def stream(names, continues=False):
    """The results for 5,000 shots of each named state, which must all come back in order."""
    rng, live, results, sent = np.random.default_rng(2), LivePhaseRecovery(), [], []
    phases = np.split(scan("triangle", 5000 * len(names), rng, periods=len(names) / 2)[0], len(names))
    for name, phase in zip(names, phases, strict=True):
        sent.append(sampler(name).sample(phase + (0 if continues else rng.uniform(0, 7)), rng))
        results += live.add(sent[-1], continues=continues)
    results += live.flush()
    assert np.array_equal(np.concatenate([r.quadrature for r in results]), np.concatenate(sent))
    return results


@pytest.mark.parametrize("continues", [False, True])
def test_the_orientation_is_kept(continues):
    results = stream(["tilted"] * 30, continues)
    assert len(results) == 6
    assert min(fidelity(fit(**r.columns), fit(**results[0].columns)) for r in results) > 0.97


def test_the_squeezing_is_followed_down_off_and_on():
    levels = ["squeezed:0.6", "squeezed:0.3", "vacuum", "squeezed:0.6"]
    results = stream([name for name in levels for _ in range(5)])
    assert [r.status for r in results] == ["recovered", "recovered", "no_phase", "recovered"]
    for result, name in zip(results, levels, strict=True):
        assert squeezing_db(fit(**result.columns)) == pytest.approx(squeezing_db(truth(name)), abs=0.3)


@pytest.mark.parametrize("after", ["vacuum", "squeezed:0.3"])
def test_shots_after_a_change_within_a_batch_do_not_pass_for_the_earlier_state(after):
    results = stream(["squeezed:0.6"] * 9 + [after], continues=True)
    assert results[0].kept.mean() > 0.9
    assert results[-1].kept[-5000:].mean() < 0.1


@pytest.mark.parametrize("name", ["thermal", "fock:1"])
def test_a_state_with_no_phase_inherits_none_from_earlier_batches(name):
    results = stream(["coherent:1.5"] * 5 + [name] * 10)
    assert [r.status for r in results] == ["recovered", "no_phase", "no_phase"]
    rho = fit(*(np.concatenate([r.columns[key] for r in results[1:]]) for key in ("phase", "quadrature")))
    assert np.abs(np.triu(rho, 1)).max() < 0.02
