import json
import math

import numpy as np
import pytest
from qcodes.dataset import ArraySweep, dond
from qcodes.parameters import Parameter

from tests.support.ion_lab import READOUT
from tomo_daq import Client, InstrumentError, purity, target_state
from tomo_daq.runs.folder import find_run
from tomo_daq.runs.reader import RunFile

PARITY_SCAN = {"ions": 2, "schedule": "parity", "readout": READOUT}


def column(dataset, name):
    return dataset.get_parameter_data(f"tomo_{name}")[f"tomo_{name}"][f"tomo_{name}"]


@pytest.mark.parametrize("threads", [False, True])
def test_a_sweep_saves_a_fresh_reconstruction_at_each_point(ions, experiment, service, threads):
    trap, pmt, tomo = ions(state="r0")
    tomo.target("ket:L0")
    tomo.acquire()
    tomo.shots_per_run(7200)
    noise = np.array([0.8, 0.0, 0.4])
    sweep = ArraySweep(trap.white_noise, noise)
    dataset, _, _ = dond(sweep, *tomo.columns(), exp=experiment, use_threads=threads)

    matrices, ids = column(dataset, "density_matrix"), column(dataset, "run_id")
    assert (matrices.shape, matrices.dtype) == ((3, 4, 4), np.complex128)
    assert matrices[:, 2, 0] == pytest.approx(0.5j * (1 - noise), abs=0.07)
    assert column(dataset, "fidelity") == pytest.approx(1 - 0.75 * noise, abs=0.07)
    assert column(dataset, "purity") == pytest.approx([purity(rho) for rho in matrices], abs=1e-12)
    assert np.array_equal(column(dataset, "populations"), matrices.diagonal(axis1=1, axis2=2).real)
    assert list(column(dataset, "shots")) == [7200] * 3
    assert list(column(dataset, "converged")) == [1] * 3
    assert json.loads(column(dataset, "calibration")[1]) == pmt.calibration_record()
    assert len(set(ids)) == 3
    with RunFile(find_run(service.runs, ids[1])) as run:
        assert (run.summary.shots, run.summary.outcome) == (7200, "completed")


def test_the_wigner_function_comes_with_its_axes_and_warnings_with_their_point(optics, experiment):
    bench, _, tomo = optics
    tomo.shots_per_run(4000)
    cut = Parameter("cut", set_cmd=lambda at: setattr(bench.faults, "short_next_sequence", int(at) or None))
    dataset, _, _ = dond(ArraySweep(cut, [1500, 0]), *tomo.columns(), exp=experiment)

    saved = dataset.to_xarray_dataset()
    wigner = saved["tomo_wigner"].sel(cut=0)
    weight = wigner / wigner.sum()
    centre = [float((weight * saved[axis]).sum()) for axis in ("tomo_x", "tomo_p")]
    assert centre == pytest.approx([2**0.5 * 0.5, 2**0.5], abs=0.1)
    assert wigner.integrate(["tomo_x", "tomo_p"]) == pytest.approx(1, abs=1e-3)
    assert ["short_sequence: " in saved["tomo_warnings"].sel(cut=at).item() for at in (1500, 0)] == [
        True,
        False,
    ]
    assert "tomo_fidelity" not in saved


def test_a_snapshot_neither_acquires_nor_needs_an_estimate(ions, service, caplog):
    _, pmt, tomo = ions()
    tomo.target(target_state("bell", pmt.measurement_model()))
    with Client(service.endpoint) as client:
        before = len(client.runs())
        snapshot = tomo.snapshot(update=True)
        assert len(client.runs()) == before
    assert snapshot["parameters"]["shots_per_run"]["value"] == 1800
    assert snapshot["metadata"]["endpoint"] == service.endpoint
    assert pmt.shots() == 0
    assert not caplog.records
    with pytest.raises(InstrumentError, match=r"no estimate.*tomo\.acquisition"):
        tomo.purity()


def test_what_the_settings_do_not_fix_is_nan(ions, experiment):
    trap, _, tomo = ions(experiment=PARITY_SCAN)
    tomo.target("bell:phi+")
    tomo.acquire()
    assert tomo.fidelity() > 0.95
    assert math.isnan(tomo.purity())
    assert tomo.populations() == pytest.approx([0.5, math.nan, math.nan, 0.5], abs=0.16, nan_ok=True)
    assert {"purity", "density_matrix", "populations"} <= set(tomo.undetermined().split())

    # One PMT cannot tell which ion is the bright one.
    tomo.target("ket:01")
    tomo.confidence(0.95)
    dataset, _, _ = dond(ArraySweep(trap.white_noise, [1.0]), *tomo.columns(), exp=experiment)
    assert np.isnan(column(dataset, "fidelity")).all()
    assert column(dataset, "fidelity_high") - column(dataset, "fidelity_low") > 0.3
    assert "fidelity" in column(dataset, "undetermined")[0].split()
    with pytest.raises(InstrumentError, match="only a homodyne measurement"):
        tomo.wigner()


def test_arrays_follow_the_cutoff_and_belong_to_the_reader(optics):
    _, scope, tomo = optics
    tomo.acquire(2000)
    tomo.populations()[:] = 0
    assert tomo.populations().sum() == pytest.approx(1)
    scope.cutoff(9)
    with pytest.raises(InstrumentError, match="changed size"):
        tomo.density_matrix()
    earlier = tomo.run_id()
    tomo.acquire(2000)
    assert tomo.density_matrix().shape == (10, 10)
    assert tomo.run_id.get_latest() != earlier
