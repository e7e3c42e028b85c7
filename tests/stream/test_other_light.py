"""Two modes and heterodyne detection, from a sender through the service to the run file."""

import numpy as np
import pytest

from tests.support.simulated_light import LIGHTS, TWO_MODES
from tests.support.stream_rig import service_in_thread, settled
from tomo_daq import InputError, Sender, load_run, reconstruct
from tomo_daq.runs.folder import find_run
from tomo_daq.stream import Refit

either = pytest.mark.parametrize("light", LIGHTS.values(), ids=LIGHTS)


def joined(batches):
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


@either
def test_a_run_outlasts_a_restart_and_its_file_gives_the_offline_result(light, runs, vacant):
    batches = [light.shots(5000, seed) for seed in range(3)]
    with Sender(vacant, light.model, target=light.state, gap=1e-3) as run:
        with service_in_thread(runs, vacant):
            run.send(**batches[0])
            run.flush()
        run.send(**batches[1])
        with service_in_thread(runs, vacant):
            run.send(**batches[2])
            live = run.estimate()
            run.close()
    offline = reconstruct(light.model, **joined(batches), target=light.state, gap=1e-3)
    stored = load_run(find_run(runs, run.id))
    np.testing.assert_equal(joined(list(stored.batches())), joined(batches))
    assert stored.reconstruct(gap=1e-3).rho == pytest.approx(offline.rho, abs=1e-9)
    assert live.rho == pytest.approx(offline.rho, abs=2e-3)
    assert (live.shots, live.model, live.warnings) == (15_000, light.model, ())
    assert live.metrics["fidelity"] > 0.95


@either
def test_an_open_run_has_intervals_and_warns_once_the_phase_has_slipped(light, endpoint, client):
    with Sender(endpoint, light.model, intervals=0.95) as run:
        run.send(**light.shots(10_000))
        before = settled(client, run.id, done=lambda found: found.intervals)
        run.send(**light.shots(10_000, seed=1, slip=0.8))
        after = run.estimate()
    low, high = before.intervals[light.figure]
    assert low < light.value < high < low + 0.3
    assert (before.anytime, before.estimate.warnings) == (True, ())
    assert "drift" in [notice.code for notice in after.warnings]


def test_two_modes_are_refitted_with_an_efficiency_for_each_within_the_limits(endpoint, client):
    shots = TWO_MODES.shots(5000)
    with Sender(endpoint, TWO_MODES.model) as run:
        run.send(**shots)
    refit = Refit(cutoff=8, efficiency=(0.8, 0.95))
    found = settled(client, run.id, refit, done=lambda found: found.estimate)
    assert found.estimate.model == TWO_MODES.model.replace(cutoff=8, efficiency=(0.8, 0.95))
    for changes, cause in [
        ({"cutoff": 12}, "dimension 169, and the limit is 144"),
        ({"efficiency": (0.9, 0.8, 0.7)}, "one number, or a pair"),
    ]:
        with pytest.raises(InputError, match=cause):
            client.snapshot(run.id, refit=Refit(**changes))
