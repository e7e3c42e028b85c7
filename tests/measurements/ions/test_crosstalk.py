"""Crosstalk between detectors, against dense operators from QuTiP and against the simulated trap."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import expm_multiply
from scipy.stats import poisson

from tests.support.ion_oracle import pattern_operators, random_state, statistics_of
from tomo_daq import (
    DecayReadout,
    HistogramReadout,
    InputError,
    Ions,
    PoissonReadout,
    calibrate_readout,
    load_experiment,
    parity_scan,
    pauli_settings,
    purification_experiment,
    reconstruct,
    refine_readout,
)
from tomo_daq.measurements.ions.frequencies import cell_edges, cell_probabilities, detector_frequencies
from tomo_daq_simulators.ions.sequencer import SimulatedSequencer

READOUT = PoissonReadout(bright_mean=12, dark_mean=0.4)
PAIR = Ions(ions=2, settings=pauli_settings(2), detectors="each", readout=READOUT)
JUMPY = DecayReadout(bright_mean=30, dark_mean=0.4, bright_to_dark=0.2, dark_to_bright=0.1)
KET = np.array([0.1, 0.7, 0.5j, 0.5 * np.exp(-2j)])
UNEVEN = Ions(
    ions=4,
    settings=pauli_settings(4)[5::19],
    detectors=[[2], [0, 3], [1]],
    readout=[
        PoissonReadout(bright_mean=9, dark_mean=0.4),
        PoissonReadout(bright_mean=6, dark_mean=0.1, background=0.5),
        PoissonReadout(bright_mean=14, dark_mean=1),
    ],
    bright_state=1,
    crosstalk=[[0, 0.2, 0.01], [0.05, 0, 0.1], [0, 0.3, 0]],
)


def uneven_means(a, b, c):
    """The three mean counts with so many bright ions before each detector, written out by hand."""
    return [
        0.4 + 8.6 * a + 0.2 * 5.9 * b + 0.01 * 13 * c,
        0.7 + 5.9 * b + 0.05 * 8.6 * a + 0.1 * 13 * c,
        1 + 13 * c + 0.3 * 5.9 * b,
    ]


def shoot(model, state, each, seed=0):
    with SimulatedSequencer(experiment=model, state=state, shot_rate=1e7, seed=seed) as trap:
        photons = np.concatenate([trap.counts(index, each) for index in range(len(model.settings))])
    order = np.random.default_rng(seed).permutation(len(photons))
    return {"setting": np.repeat(np.arange(len(model.settings)), each)[order], "photons": photons[order]}


def test_the_likelihood_and_its_gradient_are_those_of_dense_operators():
    rho, shots = random_state(16, seed=1), shoot(UNEVEN, random_state(16, seed=2), 40)
    patterns = [pattern_operators(UNEVEN, setting) for setting in UNEVEN.settings]
    operators = np.array(
        [
            sum(
                poisson.pmf(photons, uneven_means(*key)).prod() * each
                for key, each in patterns[index].items()
            )
            for index, photons in zip(*shots.values(), strict=True)
        ]
    )
    expected = np.einsum("sij,ji->s", operators, rho).real
    likelihood = statistics_of(UNEVEN, **shots).likelihood()
    found = likelihood.measurement.probabilities(rho)
    assert likelihood.counts @ np.log(found) + likelihood.constant == pytest.approx(np.log(expected).sum())
    gradient = likelihood.measurement.operator(likelihood.counts / found)
    assert np.allclose(gradient, np.tensordot(1 / expected, operators, 1))


def test_counts_with_jumps_are_those_of_the_joint_master_equation():
    """The oracle is the Markov chain of (both ions' states, both counts), integrated through the gate."""
    size, rates, light = 64, [[-0.1, 0.2], [0.1, -0.2]], 29.6 * np.array([[1, 0.2], [0.1, 1]])
    click, same = sparse.eye_array(size, k=-1) - sparse.eye_array(size), sparse.eye_array(size)
    clicks = sparse.kron(click, same), sparse.kron(same, click)
    means = 0.4 + light @ [[0, 0, 1, 1], [0, 1, 0, 1]]
    generator = sparse.kron(np.kron(rates, np.eye(2)) + np.kron(np.eye(2), rates), sparse.kron(same, same))
    generator += sum(sparse.kron(np.diag(mean), each) for mean, each in zip(means, clicks, strict=True))
    start = np.kron(np.eye(4), np.eye(size**2, 1))
    expected = expm_multiply(generator.tocsr(), start).reshape(4, -1, 4).sum(axis=0)
    coupled = PAIR.replace(readout=JUMPY, crosstalk=[[0, 0.2], [0.1, 0]]).coupled
    found = np.exp(coupled.log_probabilities(np.indices((size, size)).reshape(2, -1).T))
    assert np.abs(found - expected).sum(axis=0).max() < 2e-3


def test_the_expected_cells_and_histograms_are_those_of_dense_operators():
    rho, edges = random_state(16, seed=1), cell_edges(UNEVEN)
    cells = 0
    for key, operator in pattern_operators(UNEVEN, UNEVEN.settings[2]).items():
        bins = [
            np.diff(poisson.cdf(lowest - 1, mean), append=1)
            for lowest, mean in zip(edges, uneven_means(*key), strict=True)
        ]
        cells = cells + np.trace(operator @ rho).real * np.einsum("a,b,c->abc", *bins)
    assert np.allclose(cell_probabilities(UNEVEN, rho)[2], cells.ravel())
    one_shot = UNEVEN.check({"setting": [2], "photons": [[0, 0, 0]]})
    assert np.allclose(detector_frequencies(UNEVEN, one_shot, rho, 1, edges[1])[1][2], cells.sum(axis=(0, 2)))


@pytest.mark.parametrize(
    "readout",
    [READOUT, DecayReadout(bright_mean=12, dark_mean=0.4, bright_to_dark=0.05, dark_to_bright=0.01)],
)
def test_it_removes_the_bias_and_the_misfit(readout):
    model = PAIR.replace(readout=readout, crosstalk=[[0, 0.2], [0.1, 0]])
    shots = shoot(model, KET, 4000)
    ignored, modelled = (
        reconstruct(each, **shots, target=KET) for each in (model.replace(crosstalk=0), model)
    )
    assert ignored.metrics["fidelity"] < 0.97
    assert "`crosstalk`" in {notice.code: notice.message for notice in ignored.warnings}["misfit"]
    assert modelled.metrics["fidelity"] > 0.995
    assert not modelled.warnings


@pytest.mark.parametrize("bright_state", [0, 1])
def test_the_parity_curve_is_unbiased_even_where_stray_light_passes_the_usual_threshold(bright_state):
    readout = PoissonReadout(bright_mean=60, dark_mean=0.2)
    model = Ions(
        ions=3,
        settings=parity_scan(8),
        detectors="each",
        readout=readout,
        crosstalk=0.15,
        bright_state=bright_state,
    )
    ket = np.array([1, 0, 0, 0, 0, 0, 0, np.exp(0.7j)]) / np.sqrt(2)
    statistics = statistics_of(model, **shoot(model, ket, 2000))
    curve = statistics.overview(np.outer(ket, ket.conj()))
    assert np.ptp(curve["parity_model"]) > 1.9
    assert np.all(np.abs(curve["parity"] - curve["parity_model"]) < 4 * curve["parity_error"])
    assert curve["parity_error"].max() < 0.03
    assert not statistics.warnings()


def test_wild_and_contradictory_counts_weigh_no_more_than_one_shot():
    model = PAIR.replace(readout=PoissonReadout(bright_mean=1500, dark_mean=0), crosstalk=0.2)
    shots = shoot(model, KET, 500)
    shots["photons"][:3] = [[10**9, 0], [1500, 0], [900, 900]]
    estimate = reconstruct(model, **shots, target=KET)
    assert estimate.metrics["fidelity"] > 0.98
    assert "outlier" in [notice.code for notice in estimate.warnings]


def test_the_error_of_the_readout_still_widens_intervals():
    rng = np.random.default_rng(0)
    references = {"dark": rng.poisson(0.4, 60), "bright": rng.poisson(4, 60)}
    readout = calibrate_readout(**references, kind="poisson").readout
    model = PAIR.replace(readout=readout, crosstalk=0.1)
    shots = shoot(model, 0.8 * np.outer(KET, KET.conj()) + 0.05 * np.eye(4), 1000)
    widths = [
        np.ptp(reconstruct(each, **shots, target=KET).interval("fidelity"))
        for each in (model, model.replace(readout=readout.replace(references=())))
    ]
    assert widths[0] > 1.2 * widths[1]
    assert {error.name: error.advice for error in model.calibration_errors()} == {
        "readout": "",
        "crosstalk": "",
    }
    with pytest.raises(InputError, match="cannot fit a model with crosstalk"):
        refine_readout(model, **shots)


def test_one_number_couples_neighbouring_ions_whatever_the_order_of_the_detectors():
    model = Ions(ions=3, settings=parity_scan(4), detectors=[[1], [2], [0]], readout=READOUT, crosstalk=0.1)
    assert model.crosstalk == ((0, 0.1, 0.1), (0.1, 0, 0), (0.1, 0, 0))
    assert load_experiment(model.model_dump(mode="json")) == pickle.loads(pickle.dumps(model)) == model
    assert "crosstalk" not in model.dump_for_first_release()


@pytest.mark.parametrize("none", [0, (), np.zeros((2, 2))])
def test_a_model_without_crosstalk_is_what_the_first_release_knows(none):
    model = PAIR.replace(crosstalk=none)
    assert model == PAIR
    assert "crosstalk" not in model.model_dump_json() + repr(model)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"crosstalk": 5}, "0.05 for 5%"),
        ({"crosstalk": -0.1}, "fractions from 0"),
        ({"crosstalk": np.nan}, "fractions from 0"),
        ({"crosstalk": "5%"}, "2 x 2 matrix"),
        ({"crosstalk": None}, "2 x 2 matrix"),
        ({"crosstalk": [0.1, 0.1]}, "2 x 2 matrix"),
        ({"crosstalk": [[0, 0.1], [0.1]]}, "2 x 2 matrix"),
        ({"crosstalk": [[1, 0.1], [0.1, 1]]}, "diagonal must be 0"),
        ({"detectors": "all", "readout": READOUT}, "a detector for each ion"),
        ({"detectors": [[0], []]}, "each must see an ion"),
        ({"readout": HistogramReadout(histograms=[[9, 1], [0, 1, 9]])}, "histogram readout"),
        (
            {"ions": 6, "detectors": "each", "readout": JUMPY},
            "more than 32,768 combinations",
        ),
    ],
)
def test_what_cannot_be_modelled_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        PAIR.replace(**{"crosstalk": 0.1} | changes)


def test_detections_with_a_pulse_between_them_share_no_light():
    with pytest.raises(InputError, match="a pulse comes between"):
        purification_experiment(READOUT).replace(crosstalk=[[0, 0.1], [0, 0]])


@pytest.mark.parametrize("other_ions", ["dark", "bright"])
def test_reference_files_must_say_whether_they_include_stray_light(tmp_path, other_ions):
    truth = PAIR.replace(
        settings=pauli_settings(2)[-1:],
        readout=[READOUT, PoissonReadout(bright_mean=20, dark_mean=1)],
        crosstalk=[[0, 0.2], [0.1, 0]],
    )
    runs = {state: shoot(truth, state, 4000)["photons"] for state in ("00", "01", "10", "11")}
    bright = runs["00"] if other_ions == "bright" else np.c_[runs["01"][:, 0], runs["10"][:, 1]]
    np.savetxt(tmp_path / "dark.csv", runs["11"], "%d", ",")
    np.savetxt(tmp_path / "bright.csv", bright, "%d", ",")
    path = tmp_path / "trap.toml"
    text = 'ions = 2\ndetectors = "each"\nschedule = "pauli"\ncrosstalk = [[0, 0.2], [0.1, 0]]\n'
    text += '[readout]\nkind = "poisson"\ndark = "dark.csv"\nbright = "bright.csv"\n'
    path.write_text(text)
    with pytest.raises(InputError, match='add other_ions = "bright"'):
        load_experiment(path)
    path.write_text(f'{text}other_ions = "{other_ions}"')
    model = load_experiment(path)
    assert model.crosstalk == truth.crosstalk
    assert [readout.bright_mean for readout in model.readout] == pytest.approx([12, 20], abs=0.25)
