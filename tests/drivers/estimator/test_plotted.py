import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from qcodes.dataset import ArraySweep, LinSweep, Measurement, dond, load_by_id, plot_dataset

from tests.support.ion_lab import READOUT
from tomo_daq import InputError, InstrumentError


def drawn(dataset):
    """The axes of `plot_dataset`, by the label of what each shows. None of them may be blank or show text."""
    described = dataset.description.interdeps.dependencies
    assert all(parameter.type != "text" for parameter in described)
    count = len(described) + sum("density_matrix" in parameter.name for parameter in described)
    axes, bars = plot_dataset(dataset, axes=[Figure().add_subplot() for _ in range(count)])
    for ax in axes:
        (values,) = [line.get_ydata() for line in ax.lines] + [mesh.get_array() for mesh in ax.collections]
        assert np.isfinite(np.ma.filled(values, np.nan)).mean() > 0.75
    return {(ax if bar is None else bar.ax).get_ylabel(): ax for ax, bar in zip(axes, bars, strict=True)}


def cells(ax):
    """The horizontal place, the vertical place and the value of each cell of a colour map."""
    (mesh,) = ax.collections
    corners = mesh.get_coordinates()
    return *np.moveaxis((corners[1:, 1:] + corners[:-1, :-1]) / 2, -1, 0), mesh.get_array()


def points(dataset):
    return json.loads(load_by_id(dataset.run_id, dataset.conn).metadata["tomo_points"])


def test_one_point_of_light_has_x_across_and_p_upwards(optics, experiment):
    _, _, tomo = optics
    tomo.shots_per_run(4000)
    dataset, _, _ = dond(*tomo.plot_columns(sweeps=0), exp=experiment)
    axes = drawn(dataset)
    assert list(axes) == ["Wigner function", "Density matrix [real]", "Density matrix [imag]", "Population"]
    assert (axes["Wigner function"].get_xlabel(), axes["Wigner function"].get_ylabel()) == ("x", "p")
    across, up, wigner = cells(axes["Wigner function"])
    centre = [np.average(place, weights=wigner) for place in (across, up)]
    assert centre == pytest.approx([2**0.5 * 0.5, 2**0.5], abs=0.1)
    across, up, imaginary = cells(axes["Density matrix [imag]"])
    assert axes["Density matrix [imag]"].get_ylabel() == "Row"
    assert imaginary[(up == 1) & (across == 0)].item() == pytest.approx(np.exp(-1.25), abs=0.05)
    assert dataset.get_parameter_data()["tomo_run_id"]["tomo_run_id"] == [tomo.run_id()]


def test_a_sweep_of_the_cutoff_keeps_each_points_conditions_and_warnings(optics, experiment):
    _, scope, tomo = optics
    tomo.shots_per_run(4000)
    tomo.target("fock:1")
    dataset, _, _ = dond(
        LinSweep(scope.cutoff, 2, 7, 2), tomo.acquisition, tomo.warning_count, exp=experiment
    )
    small, large = points(dataset)
    assert (small["setpoints"], large["setpoints"]) == ({"scope_cutoff": 2}, {"scope_cutoff": 7})
    assert small["conditions"][:2] == ["target fock:1", "cutoff 2"]
    assert ", ".join(large["conditions"]) == tomo.conditions()
    assert small["run_id"] != large["run_id"] == tomo.run_id()
    assert any(warning.startswith("cutoff") for warning in small["warnings"])
    counts = drawn(dataset)["Number of warnings"].lines[0].get_ydata()
    assert list(counts) == [len(small["warnings"]), len(large["warnings"])]

    figures = ["fidelity", "purity", "mean_photon_number", "wigner_origin"]
    names = [column.name for column in tomo.plot_columns()]
    assert names == ["acquisition", *figures, "populations", "warning_count"]
    tomo.target("squeezed:0.3")
    assert tomo.squeezing_db in tomo.plot_columns()
    with pytest.raises(InstrumentError, match="target has changed"):
        tomo.conditions()


def test_a_parity_scan_draws_only_what_it_fixes(ions, experiment):
    trap, _, tomo = ions(experiment={"ions": 2, "schedule": "parity", "readout": READOUT})
    tomo.target("bell")
    tomo.confidence(0.9)
    dataset, _, _ = dond(ArraySweep(trap.white_noise, [0, 0.4]), *tomo.plot_columns(), exp=experiment)
    axes = drawn(dataset)
    assert {"Fidelity", "Fidelity, lower bound", "Parity contrast"} <= axes.keys()
    assert not {"Purity", "Concurrence", "Population"} & axes.keys()
    last = points(dataset)[-1]
    assert (last["intervals"]["fidelity"][0], last["confidence"]) == (tomo.fidelity_low(), 0.9)
    assert "purity" in last["undetermined"]
    assert tomo.density_matrix_map not in tomo.plot_columns(sweeps=0)


def test_two_sweeps_leave_no_axis_for_the_populations(ions):
    _, _, tomo = ions()
    assert [each for each in tomo.plot_columns() if each not in tomo.plot_columns(2)] == [tomo.populations]
    with pytest.raises(InputError, match="0, 1 or 2"):
        tomo.plot_columns(3)


def test_a_loop_of_ones_own_describes_a_point_once_and_never_with_another_estimate(ions, experiment):
    trap, _, tomo = ions()
    measurement = Measurement(exp=experiment).register_parameter(trap.white_noise)
    for reading in (tomo.purity, tomo.concurrence):
        measurement.register_parameter(reading, setpoints=[trap.white_noise])
    with measurement.run() as saver:
        tomo.acquire(900.0)
        first, kept = tomo.run_id(), tomo.purity()
        for reading in (tomo.purity, tomo.concurrence):
            saver.add_result((trap.white_noise, 0.0), (reading, reading()))
        tomo.acquire(900)
        saver.add_result((trap.white_noise, 0.1), (tomo.purity, kept))
    assert [point["run_id"] for point in points(saver.dataset)] == [first]
