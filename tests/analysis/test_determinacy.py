import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import null_space
from scipy.special import eval_hermite, factorial

from tests.support.ion_oracle import READOUT, pattern_operators, random_state, statistics_of
from tomo_daq import (
    Homodyne,
    InputError,
    Ions,
    Pauli,
    Povm,
    Pulse,
    Setting,
    determinacy,
    parity_scan,
    pauli_settings,
    purification_experiment,
    target_state,
)
from tomo_daq.measurements.ions import subspace

HALF = np.pi / 2


def projector(name, model):
    ket = target_state(name, model)
    return np.outer(ket, ket.conj())


def assert_agrees_with_dense(known, operators, seed=0):
    """Against the null space of a matrix with a row for every operator."""
    rows = np.reshape(operators, (len(operators), -1))
    hidden = null_space(rows.conj() / np.linalg.norm(rows, axis=1, keepdims=True), rcond=1e-9)
    assert known.fixed == known.parameters - hidden.shape[1]
    observable = random_state(known.dimension, seed)
    outside = (hidden @ (hidden.conj().T @ observable.ravel())).reshape(observable.shape)
    exact = min(np.ptp(np.linalg.eigvalsh(part)) for part in (outside, observable))
    assert known.leeway(observable) == pytest.approx(exact, abs=1e-4)
    assert known.fixes(observable - outside)


def at_phases(model, phases):
    return determinacy(model, statistics_of(model, phase=phases, quadrature=np.zeros(len(phases))))


@st.composite
def ion_models(draw):
    detectors = draw(st.sampled_from(["all", "each", [[2], [0, 1]], [[0], [2]], [[1, 2]]]))
    turns = st.sampled_from([0, HALF, -HALF, np.pi, *[0.9, 2.2] * draw(st.integers(0, 1))])
    pulses = st.builds(Pulse, angle=turns, phase=turns, ions=st.sampled_from([None, [0], [1], [2], [0, 2]]))
    unitaries = st.sampled_from([None, *[qutip.rand_unitary(8, seed=1)] * draw(st.integers(0, 1))])
    settings = st.builds(Setting, pulses=st.lists(pulses, max_size=2), unitary=unitaries, name=st.just(""))
    return Ions(
        ions=3,
        detectors=detectors,
        readout=READOUT,
        settings=draw(st.lists(settings, min_size=1, max_size=6)),
    )


@given(ion_models(), st.sets(st.integers(0, 5), min_size=1))
def test_ions_against_dense_operators(model, seen):
    seen = [index % len(model.settings) for index in seen]
    statistics = statistics_of(model, setting=seen, photons=np.zeros((len(seen), len(model.detectors))))
    operators = [p for index in seen for p in pattern_operators(model, model.settings[index]).values()]
    assert_agrees_with_dense(determinacy(model, statistics), operators)


@given(st.sets(st.integers(0, 26), min_size=1))
def test_pauli_against_dense_operators(seen):
    model, counts = Pauli(qubits=3), np.zeros((27, 8))
    counts[list(seen), 3] = 1
    twin = Ions(ions=3, settings=pauli_settings(3), detectors="each", readout=READOUT)
    operators = [p for index in seen for p in pattern_operators(twin, twin.settings[index]).values()]
    assert_agrees_with_dense(determinacy(model, statistics_of(model, counts=counts)), operators)


@pytest.mark.parametrize(
    "phases", [[0.4], [0, HALF, np.pi], [0.3, 1.1, -0.9], [0, 0.7, 1.5, 2.3], np.arange(5) * 0.6]
)
def test_homodyne_against_dense_operators(phases):
    n, x = np.arange(5), np.linspace(-3, 3, 15)[:, None]
    waves = eval_hermite(n, x) * np.exp(-x * x / 2) / np.sqrt(2.0**n * factorial(n))
    kets = np.concatenate([waves * np.exp(1j * n * phase) for phase in phases])
    operators = kets[:, :, None] * kets[:, None].conj()
    assert_agrees_with_dense(at_phases(Homodyne(cutoff=4, efficiency=0.7), phases), operators)


def test_povm_against_dense_operators():
    operators = [random_state(3, seed) / 9 for seed in range(4)]
    operators.append(np.eye(3) - sum(operators))
    assert_agrees_with_dense(determinacy(Povm(operators)), operators, seed=9)
    assert determinacy(Povm([random_state(3, seed) for seed in range(9)])).complete


def test_ratios_of_counts_fix_no_population_unless_the_trace_is_measured():
    known = determinacy(Povm([np.diag([1, 0, 0]), np.diag([0, 1, 0])]))
    assert known.fixed == 1
    assert known.leeway(np.diag([1, 0, 0])) == pytest.approx(1)


def test_a_parity_scan_fixes_the_bell_fidelity_only_with_its_populations():
    model = Ions(ions=2, settings=parity_scan(8), readout=READOUT)
    whole, scan = (
        determinacy(model, statistics_of(model, setting=range(first, 9), photons=np.zeros(9 - first)))
        for first in (0, 1)
    )
    assert repr(whole) == "The measurement fixes 7 of the state's 15 parameters"
    assert whole.fixes(projector("bell", model))
    assert not whole.fixes(projector("ket:01", model))
    assert scan.leeway(projector("bell", model)) == pytest.approx(0.5, abs=1e-4)


def test_a_pulse_angle_typed_with_three_digits_changes_nothing():
    settings = [
        Setting(),
        *(Setting(pulses=[Pulse(angle=1.57, phase=round(k * np.pi / 4, 3))]) for k in range(8)),
    ]
    model = Ions(ions=2, settings=settings, readout=READOUT)
    assert determinacy(model).fixes(projector("bell", model))


def test_the_papers_experiment_fixes_23_parameters():
    assert determinacy(purification_experiment(READOUT)).fixed == 3 * 8 - 1


def test_answers_are_cached_by_the_settings_seen():
    model = Homodyne(cutoff=9)
    assert at_phases(model, [0, 1]) is at_phases(model, [1, 1, 0, 1 + np.pi])
    assert at_phases(model, [0, 1]) is not at_phases(model, [0, 2])


def test_a_scan_of_the_phase_must_be_wide_enough():
    model, phases = Homodyne(cutoff=14), np.linspace(0, np.pi, 999)
    assert at_phases(model, phases).complete
    assert not at_phases(model, phases / 4).complete


def test_the_largest_models():
    light = Homodyne(cutoff=100)
    known = at_phases(light, np.arange(12) * np.pi / 12)
    assert known.fixed == 12 * (202 - 12) - 1
    assert known.fixes(np.diag(np.arange(101)))

    qubits, counts = Pauli(qubits=8), np.ones((3**8, 2**8))
    counts[0] = 0
    known = determinacy(qubits, statistics_of(qubits, counts=counts))
    assert known.fixed == known.parameters - 1
    assert known.leeway(projector("ghz", qubits)) == pytest.approx(2 / 256)

    ions = Ions(ions=8, settings=parity_scan(18), detectors="each", readout=READOUT)
    assert determinacy(ions).fixes(projector("ghz:0.3", ions))


def test_with_too_many_settings_the_count_errs_low(monkeypatch):
    monkeypatch.setattr(subspace, "MAX_ELEMENTS", 3 * 16)
    model = Ions(ions=2, settings=parity_scan(8), readout=READOUT)
    assert determinacy(model).fixed < 7
    assert determinacy(model).fixes(projector("bell", model))


@pytest.mark.parametrize("cutoff", [15, 100])
def test_six_locked_phases_fix_the_fidelity_of_a_photon_and_one_does_not(cutoff):
    model = Homodyne(cutoff=cutoff)
    photon = projector("fock:1", model)
    rho = 0.8 * photon + 0.2 * projector("vacuum", model)
    six = at_phases(model, np.arange(6) * np.pi / 6)
    assert not six.fixes(photon)
    assert six.fixes(photon, rho)
    assert not at_phases(model, [0]).fixes(photon, rho)


@given(st.integers(0, 99), st.integers(1, 4))
def test_the_bound_at_a_state_holds_for_its_mirror_image(seed, rank):
    """Phases 0 and pi/2 cannot tell a state of even parity from its complex conjugate."""
    model, rho = Homodyne(cutoff=4), np.zeros((5, 5), dtype=complex)
    rho[::2, ::2] = random_state(3, seed, rank)
    observable = projector("squeezed:0.3:0.7", model)
    shift = abs(np.vdot(observable, rho - rho.conj()))
    known = at_phases(model, [0, HALF])
    assert shift - 1e-3 <= known.leeway(observable, rho) <= known.leeway(observable)


@pytest.mark.parametrize(("observable", "message"), [(np.eye(3), "shape"), ([[0, 1], [0, 0]], "Hermitian")])
def test_a_bad_observable_is_refused(observable, message):
    with pytest.raises(InputError, match=message):
        at_phases(Homodyne(cutoff=1), [0]).leeway(observable)
