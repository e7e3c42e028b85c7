"""`LiveEstimator` on a digitizer that recovers the phase from its quadratures."""

import pytest

from tomo_daq import TomoError


@pytest.fixture
def triangle(optics):
    bench, scope, tomo = optics
    bench.scan_shape("triangle")
    bench.scan_rate(bench.trigger_rate() / 10_000)
    bench.faults.dead_monitor = True
    scope.phase_mode("recover")
    scope.shots_per_block(9000)
    return bench, scope, tomo


def test_a_run_has_the_shots_asked_for_and_another_phase_mode_outdates_it(triangle):
    _, scope, tomo = triangle
    estimate = tomo.acquire(10_000)
    assert estimate.shots - scope.unphased_shots() >= 10_000
    assert tomo.purity() > 0.9
    scope.phase_mode("random")
    with pytest.raises(TomoError, match="phase_mode"):
        tomo.purity()
