import json
from pathlib import Path

import numpy as np
import pytest

from tests.support import made_up_estimates as examples
from tests.support.made_up_estimates import KET, made_up, quadratures
from tomo_daq import Homodyne, InputError, Pauli, Window, export, load_estimate, reconstruct
from tomo_daq.analysis.uncertainty.claims import Claim
from tomo_daq.view.panels import panels
from tomo_daq_simulators import states

FIXTURES = Path(__file__).parent / "fixtures"
SUFFIXES = [".nc", ".npz", ".mat"]


def calibrated():
    model = Homodyne(cutoff=6, efficiency=0.8, efficiency_error=0.02, scale_error=None)
    data = quadratures(states.coherent(0.3 + 0.6j), 3000)
    estimate = reconstruct(model, target="coherent:0.7", best_phase=True, **data)
    return estimate.with_calibration({"vacuum_variance": 2.0}).with_intervals(0.9, figures=["fidelity"])


def watched():
    return made_up(
        Pauli(2),
        KET,
        window=Window(seconds=2.0),
        confidence=0.95,
        intervals={"purity": (0.7, 1.0), "population:01": (0.3, 0.4)},
        other_intervals={"purity": (0.8, 1.0), "population:01": (0.32, 0.38)},
        anytime=True,
        bias={"purity": -0.01},
        error_budget={"purity": {"shots": 0.25, "readout": 0.75, "scale": None}},
        verdict=Claim.parse("purity > 0.5").verdict((0.7, 1.0), 0.95),
    )


def vacuum_with_a_free_phase():
    data = quadratures(states.coherent(0), 2000)
    return reconstruct(Homodyne(cutoff=4), target="coherent:0.5", best_phase=True, **data)


@pytest.mark.parametrize("make", [*examples.KINDS, calibrated, watched, vacuum_with_a_free_phase])
def test_an_estimate_comes_back_whole(tmp_path, make):
    saved = make()
    for suffix in SUFFIXES:
        export(saved, tmp_path / f"a{suffix}")
        loaded = load_estimate(tmp_path / f"a{suffix}")
        assert str(loaded) == str(saved)
        assert loaded.metrics == pytest.approx(saved.metrics, abs=1e-6)
        assert loaded.to_dict() | {"metrics": 0} == saved.to_dict() | {"metrics": 0}
        assert (loaded.model, loaded.evaluations) == (saved.model, saved.evaluations)
        assert loaded.overview.keys() == saved.overview.keys()
        for name, array in saved.overview.items():
            np.testing.assert_array_equal(loaded.overview[name], array, strict=True)
    assert [panel.key for panel in panels(loaded)] == [panel.key for panel in panels(saved)]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_file_of_the_first_release_opens(suffix):
    loaded = load_estimate(FIXTURES / f"estimate-v1{suffix}")
    np.testing.assert_array_equal(loaded.rho, np.outer(KET, KET.conj()))
    assert loaded.metrics["fidelity"] == pytest.approx(0.64)
    assert dict(loaded.intervals) == {"fidelity": (0.6, 0.7), "population:01": (0.3, 0.4)}
    assert (loaded.confidence, loaded.window, loaded.converged) == (0.9, Window(shots=1000), False)
    assert [notice.code for notice in loaded.warnings] == ["misfit"]
    assert not loaded.determined
    with pytest.raises(InputError, match="load_run"):
        loaded.with_intervals()


def changed(tmp_path, estimate, without=(), **changes):
    export(estimate, tmp_path / "a.npz")
    with np.load(tmp_path / "a.npz") as arrays:
        contents = {name: array for name, array in arrays.items() if name not in without}
    np.savez(tmp_path / "a.npz", **contents | changes)
    return tmp_path / "a.npz"


def test_a_figure_that_is_newer_than_the_file_does_not_pass_for_measured(tmp_path):
    one_phase = reconstruct(Homodyne(cutoff=4), phase=0.0, quadrature=np.linspace(-1, 1, 500))
    newer = ["squeezing_db", "antisqueezing_db", "squeezing_angle"]
    undetermined = json.dumps(sorted(one_phase.undetermined - set(newer)))
    loaded = load_estimate(changed(tmp_path, one_phase, newer, undetermined=undetermined))
    assert loaded.undetermined >= set(newer)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"without": ["format_version"]}, "not an estimate that tomo-daq saved"),
        ({"format_version": 2}, "needs a newer tomo-daq"),
        ({"rho": np.eye(4)}, "not a density matrix"),
        ({"rho": np.eye(3) / 3}, "must have shape"),
        ({"model": '{"kind": "spin"}'}, "'spin' is not installed"),
        ({"warnings": "[1]"}, "changed or damaged"),
        ({"rho": np.array([None])}, "damaged, or is no .npz file"),
    ],
)
def test_a_changed_file_is_refused(tmp_path, changes, cause):
    with pytest.raises(InputError, match=rf"a\.npz: .*{cause}"):
        load_estimate(changed(tmp_path, examples.pauli(), **changes))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_file_that_is_missing_or_cut_short_is_refused(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    with pytest.raises(InputError, match="no such file"):
        load_estimate(path)
    export(examples.pauli(), path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=rf"a\{suffix}: it is"):
        load_estimate(path)


def test_a_run_file_is_sent_to_load_run():
    with pytest.raises(InputError, match="load_run"):
        load_estimate("a.sqlite")
