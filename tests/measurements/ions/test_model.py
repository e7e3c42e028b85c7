import json

import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import unitary_group

from tests.support.ion_oracle import READOUT, draw, log_likelihood, random_state, statistics_of
from tomo_daq import (
    HistogramReadout,
    InputError,
    Ions,
    OnlineEstimator,
    Pulse,
    Setting,
    fidelity,
    parity_scan,
    pauli_settings,
    reconstruct,
)
from tomo_daq.models.registry import parse_model

PAIR = Ions(ions=2, settings=parity_scan(), readout=READOUT)


@st.composite
def experiments(draw):
    """Any grouping of up to three ions, some perhaps unseen, with pulses before and between detections."""
    ions = draw(st.integers(1, 3))
    order = draw(st.permutations(range(ions)))[: draw(st.integers(1, ions))]
    cuts = [cut for cut in range(1, len(order)) if draw(st.booleans())]
    detectors = [group.tolist() for group in np.split(order, cuts)]
    angles = st.floats(-7, 7)
    settings = []
    for _ in range(draw(st.integers(1, 3))):
        pulses = []
        for after in sorted(draw(st.lists(st.integers(0, len(detectors) - 1), max_size=3))):
            targets = draw(st.none() | st.sets(st.integers(0, ions - 1)).map({detectors[-1][0]}.union))
            pulses.append(Pulse(angle=draw(angles), phase=draw(angles), ions=targets, after=after))
        seed = draw(st.integers(-20, 5))
        unitary = unitary_group.rvs(2**ions, random_state=seed) if seed > 0 else None
        settings.append(Setting(pulses=pulses, unitary=unitary))
    state = draw(st.integers(0, 1))
    return Ions(ions=ions, settings=settings, detectors=detectors, readout=READOUT, bright_state=state)


@given(experiments(), st.integers(0, 99))
def test_likelihood_is_that_of_the_experiment_played_out_in_qutip(model, seed):
    rho = random_state(model.dimension, seed)
    shots = draw(model, rho, 60, seed)
    likelihood = statistics_of(model, **shots).likelihood()
    assert likelihood(rho) == pytest.approx(log_likelihood(model, rho, **shots), rel=1e-10)

    weights = np.random.default_rng(seed).normal(size=len(likelihood.counts))
    operator = likelihood.measurement.operator(weights)
    np.testing.assert_allclose(operator, operator.conj().T, atol=1e-12)
    assert np.vdot(operator, rho) == pytest.approx(weights @ likelihood.measurement.probabilities(rho))


@given(experiments())
def test_a_model_survives_json(model):
    twin = parse_model(json.loads(json.dumps(model.model_dump(mode="json"))))
    assert twin == model
    assert hash(twin) == hash(model)


@pytest.mark.parametrize("bright_state", [0, 1])
def test_an_asymmetric_complex_state_keeps_its_qubit_order_and_phases(bright_state):
    basis = [qutip.basis([2, 2, 2], bits) for bits in ([0, 0, 1], [1, 1, 0], [0, 1, 1])]
    ket = (0.8 * basis[0] + 0.5j * basis[1] + 0.33 * np.exp(0.7j) * basis[2]).unit()
    model = Ions(
        ions=3, settings=pauli_settings(3), detectors="each", readout=READOUT, bright_state=bright_state
    )
    rho = reconstruct(model, **draw(model, ket.proj().full(), 20_000)).rho
    assert fidelity(rho, ket.full()) > 0.99
    np.testing.assert_allclose(rho, ket.proj().full(), atol=0.02)
    assert fidelity(rho, ket.conj().full()) < 0.5
    assert fidelity(rho, ket.permute([2, 1, 0]).full()) < 0.5


def test_the_users_unitaries_may_be_qutip_operators_or_rounded():
    hadamard = np.array([[0.7071, 0.7071], [0.7071, -0.7071]])
    quarter = (-0.25j * np.pi * qutip.sigmax()).expm()
    model = Ions(
        ions=1, settings=[Setting(), Setting(unitary=hadamard), Setting(unitary=quarter)], readout=READOUT
    )
    plus_i = np.array([[1, -1j], [1j, 1]]) / 2
    np.testing.assert_allclose(model.ideal.probabilities(plus_i), [0.5, 0.5, 0.5, 0.5, 0, 1], atol=1e-12)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"setting": [0, 1], "photons": [3, -1]}, r"photons\[1\] is -1.*negative"),
        ({"setting": [0, 1], "photons": [2.5, 1]}, r"photons\[0\] is 2.5.*fractional"),
        ({"setting": [0, 1], "photons": [1, np.nan]}, "finite"),
        ({"setting": [0, 9], "photons": [1, 1]}, r"setting\[1\] is 9: unknown setting.*0 to 8"),
        ({"setting": [-1], "photons": [1]}, r"setting\[0\] is -1"),
        ({"setting": [0.5], "photons": [1]}, "whole number"),
        ({"setting": ["XX"], "photons": [1]}, "real numbers"),
        ({"setting": [[0]], "photons": [1]}, "one value a row"),
        ({"setting": [0, 1], "photons": [1]}, "differ in length"),
        ({"setting": [0], "photons": [[1, 2]]}, r"need \(shots, 1\)"),
        ({"setting": [0], "photons": [1], "repeats": [-2]}, r"repeats\[0\]"),
        ({"setting": [0] * 2000, "photons": [1] * 2000, "repeats": [2**52] * 2000}, "more shots than"),
        ({"phase": [0], "photons": [1]}, "takes setting and photons"),
    ],
)
def test_bad_data_are_named_and_change_nothing(columns, message):
    online = OnlineEstimator(PAIR)
    online.add(**draw(PAIR, random_state(4, 0), 200))
    before = online.update()
    with pytest.raises(InputError, match=message):
        online.add(**columns)
    assert online.shots == 200
    assert online.update().log_likelihood == before.log_likelihood


def test_one_shot_may_be_given_as_plain_numbers():
    assert PAIR.check({"setting": 3, "photons": 17})["photons"].tolist() == [[17]]
    assert PAIR.replace(detectors="each", readout=READOUT).check({"setting": 3, "photons": [17, 0]})[
        "photons"
    ].tolist() == [[17, 0]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ions": 9}, "ions: .*less than or equal to 8"),
        ({"ions": 10**9, "detectors": "each"}, "ions: .*less than or equal to 8"),
        ({"settings": []}, "settings"),
        ({"detectors": "both"}, '"all", "each"'),
        ({"detectors": [[0], [2]]}, "no ion 2"),
        ({"detectors": [[0, 1], [1]]}, "only once"),
        ({"detectors": [[0], []]}, "must see an ion"),
        ({"readout": [READOUT, READOUT]}, "2 given for 1 detectors"),
        ({"readout": HistogramReadout(histograms=np.eye(4, dtype=int))}, "of 3 ions"),
        ({"bright_state": 2}, "bright_state"),
        ({"settings": [Setting(pulses=[Pulse(angle=1, ions=[2])])]}, "setting 0: there is no ion 2"),
        ({"settings": [Setting(pulses=[Pulse(angle=1, after=1)])]}, "after its ions have been detected"),
        ({"settings": [Setting(unitary=np.eye(2))]}, "must be 4 x 4"),
        ({"ions": 8, "settings": parity_scan(200)}, "too much memory"),
    ],
)
def test_a_bad_model_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Ions(**{"ions": 2, "settings": parity_scan(), "readout": READOUT} | changes)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"unitary": [[1, 1], [1, -1]]}, "not unitary"),
        ({"unitary": [1, 0]}, "square matrix"),
        ({"unitary": [[1, 0]]}, "square matrix"),
        ({"pulses": [{"angle": 1, "after": 1}, {"angle": 1}]}, "order of time"),
        ({"pulses": [{"angle": 1, "ions": [0, 0]}]}, "named twice"),
        ({"pulses": [{"angle": np.inf}]}, "finite"),
    ],
)
def test_a_bad_setting_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        Setting(**fields)
