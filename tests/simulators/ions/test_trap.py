"""The physics against closed forms and QuTiP."""

import numpy as np
import pytest
from scipy import integrate, stats

from tomo_daq.errors import InputError
from tomo_daq.measurements.ions.model import Ions
from tomo_daq.measurements.ions.readout.distributions import PoissonReadout
from tomo_daq.measurements.ions.schedules import parity_scan, pauli_settings, purification_experiment
from tomo_daq_simulators.ions.instrument import SimulatedTrap
from tomo_daq_simulators.ions.sequence import read_sequence

SHOTS = 40_000
CLEAN = {"bright_mean": 50, "dark_mean": 0}
READOUT = PoissonReadout(bright_mean=30, dark_mean=1)


def shoot(state, pulses=(), shots=SHOTS, experiment=(), **knobs):
    experiment = {"ions": 1, "settings": [{"pulses": pulses}], "readout": CLEAN} | dict(experiment)
    with SimulatedTrap("trap", experiment=experiment, state=state, shot_rate=1, seed=1) as trap:
        for knob, value in knobs.items():
            trap.parameters[knob](value)
        return trap.trap.shoot(0, shots)


def assert_distributed(counts, probability):
    """Kolmogorov's bound at a level of 1e-4, which is conservative for counts."""
    values = np.arange(counts.max() + 1)
    found = np.cumsum(np.bincount(counts.ravel())) / counts.size
    assert np.abs(found - np.cumsum([probability(n) for n in values])).max() < 2.2 / np.sqrt(counts.size)


@pytest.mark.parametrize(
    ("crosstalk", "means"),
    [
        (0.1, [1 + 4, 41, 1 + 4, 1]),
        ([[0, 0.2, 0, 0], [0.3, 0, 0, 0], [0] * 4, [0, 0.05, 0, 0]], [9, 41, 1, 3]),
    ],
)
def test_a_bright_ion_adds_poissonian_light_to_other_detectors(crosstalk, means):
    experiment = {"ions": 4, "detectors": "each", "crosstalk": crosstalk}
    counts = shoot("1011", experiment=experiment, bright_mean=41, dark_mean=1)
    for column, mean in zip(counts.T, means, strict=True):
        assert_distributed(column, stats.poisson(mean).pmf)


def test_stray_light_ends_when_its_ion_jumps_dark_or_is_lost():
    experiment = {"ions": 2, "detectors": "each", "crosstalk": 0.2}
    own, stray = shoot("01", experiment=experiment, bright_to_dark=1).T
    # Both counts follow the time spent bright, min(an exponential time, 1).
    mean, variance = 1 - np.exp(-1), 2 - 4 / np.e - (1 - np.exp(-1)) ** 2
    assert stray.mean() == pytest.approx(10 * mean, rel=0.02)
    assert np.cov(own, stray)[0, 1] == pytest.approx(50 * 10 * variance, rel=0.04)
    assert not shoot("01", experiment=experiment, lost_ions=[0]).any()


def test_pulses_and_qubit_order_agree_with_qutip():
    qutip = pytest.importorskip("qutip")
    rho, unitary = qutip.rand_dm([2, 2, 2], rank=1, seed=3), qutip.rand_unitary([2, 2, 2], seed=4)
    pulses = [
        {"angle": 0.7, "phase": 0.4},
        {"angle": 1.9, "phase": -1.1, "ions": [0]},
        {"angle": 1, "ions": [2]},
    ]
    total = unitary
    for pulse in pulses:
        phase = pulse.get("phase", 0) + 0.3
        axis = np.cos(phase) * qutip.sigmax() + np.sin(phase) * qutip.sigmay()
        turn = (-0.5j * 1.1 * pulse["angle"] * axis).expm()
        total = (
            qutip.tensor([turn if ion in pulse.get("ions", range(3)) else qutip.qeye(2) for ion in range(3)])
            * total
        )
    experiment = {"ions": 3, "detectors": "each", "settings": [{"unitary": unitary.full(), "pulses": pulses}]}
    counts = shoot(rho.full(), experiment=experiment, angle_error=0.1, phase_offset=0.3, white_noise=0.2)
    found = np.bincount((counts == 0) @ [4, 2, 1], minlength=8) / SHOTS
    assert found == pytest.approx(0.8 * (total * rho * total.dag()).diag().real + 0.2 / 8, abs=0.008)


def test_a_pulse_cannot_change_a_count_already_taken():
    counts = shoot("00", [{"angle": np.pi, "after": 1}], 50, {"ions": 2, "detectors": [[1], [0]]})
    assert counts[:, 0].all()
    assert not counts[:, 1].any()


def test_counts_add_over_ions_and_background():
    counts = shoot("010", experiment={"ions": 3}, bright_mean=4, dark_mean=0.5, background=1.5)
    assert_distributed(counts, stats.poisson(2 * 4 + 0.5 + 1.5).pmf)


def test_the_dark_state_may_be_zero_and_detectors_may_differ():
    readout = [{"bright_mean": 5, "dark_mean": 1}, {"bright_mean": 9, "dark_mean": 2}]
    counts = shoot("01", experiment={"ions": 2, "detectors": "each", "bright_state": 1, "readout": readout})
    assert counts.mean(axis=0) == pytest.approx([1, 9], rel=0.02)


@pytest.mark.parametrize(
    ("state", "knob", "rates"), [("0", "bright_to_dark", (20, 1)), ("1", "dark_to_bright", (1, 20))]
)
def test_a_jump_during_the_gate(state, knob, rates):
    def probability(n):
        def jump_at(t):
            return 0.4 * np.exp(-0.4 * t) * stats.poisson.pmf(n, rates[0] * t + rates[1] * (1 - t))

        return np.exp(-0.4) * stats.poisson.pmf(n, rates[0]) + integrate.fixed_quad(jump_at, 0, 1, n=30)[0]

    assert_distributed(shoot(state, bright_mean=20, dark_mean=1, **{knob: 0.4}), probability)


def test_jumps_both_ways_relax_to_the_steady_state():
    counts = shoot("0", bright_to_dark=3, dark_to_bright=1)
    assert counts.mean() == pytest.approx(50 * (1 / 4 + 3 / 4 * (1 - np.exp(-4)) / 4), rel=0.01)


def test_dead_time():
    def at_least(n):
        """The n-th count comes after n waits for a photon and n - 1 dead times."""
        return stats.gamma.cdf(1 - (n - 1) * 0.02, n, scale=1 / 30) if n else 1

    counts = shoot("0", shots=5000, bright_mean=30, dead_time=0.02)
    assert_distributed(counts, lambda n: at_least(n) - at_least(n + 1))
    assert not shoot("1", shots=5, dead_time=0.02).any()


def test_a_lost_ion_is_dark():
    counts = shoot("00", shots=50, experiment={"ions": 2, "detectors": "each"}, lost_ions=[1])
    assert counts[:, 0].all()
    assert not counts[:, 1].any()


def test_drift_turns_the_phase_shot_by_shot():
    experiment = {"ions": 1, "settings": [{"pulses": [{"angle": np.pi / 2}]}], "readout": CLEAN}
    with SimulatedTrap("trap", experiment=experiment, state="r", shot_rate=1, seed=1) as trap:
        trap.phase_drift(np.pi / 100)
        assert trap.trap.shoot(0, 100).all()
        assert not trap.trap.shoot(0, 100).any()


@pytest.mark.parametrize(
    ("named", "model"),
    [
        ({"ions": 2, "schedule": "pauli"}, Ions(ions=2, settings=pauli_settings(2), readout=READOUT)),
        (
            {"ions": 3, "schedule": {"kind": "parity", "phases": 4, "ions": [0, 2]}},
            Ions(ions=3, settings=parity_scan(4, ions=(0, 2)), readout=READOUT),
        ),
        ({"schedule": "purification"}, purification_experiment(READOUT)),
    ],
)
def test_named_schedules_are_those_of_the_model(named, model):
    ours, theirs = read_sequence(named), read_sequence(model)
    assert (ours.settings, ours.detectors) == (theirs.settings, theirs.detectors)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"state": "fock:1"}, "the state of 2 ions"),
        ({"state": [1, 0]}, "a ket of length 4"),
        ({"state": np.diag([2, -1, 0, 0])}, "density matrix"),
        ({"experiment": "experiment.toml"}, "Ions model, or a mapping"),
        ({"experiment": {"ions": 40, "schedule": "pauli"}}, "from 1 to 8"),
        ({"experiment": {"ions": 1, "settings": [{"pulses": [{"angle": 1, "ion": 0}]}]}}, "unknown keys"),
        ({"experiment": {"ions": 1, "schedule": "pauli", "readout": {"bright_mean": -1}}}, "-1"),
        ({"shot_rate": 0}, "0 is invalid"),
    ],
)
def test_bad_descriptions_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        SimulatedTrap("trap", **{"experiment": None, "state": "ghz", "shot_rate": 1, "seed": 0} | options)
