import numpy as np
import pytest
import qutip

from tomo_daq.errors import InputError
from tomo_daq_simulators.two_modes import two_mode_state

SHOTS = 40_000
NOISE = 4 / SHOTS**0.5
"""Four standard errors of the mean of something whose size is at most 1."""


def locked(first, second):
    return np.tile([first, second], (SHOTS, 1))


def characteristic(rho, phases, efficiencies, waves):
    """QuTiP's mean of exp(i (k0 x0 + k1 x1)), after a loss that its master equation applies."""
    a = qutip.destroy(3)
    lowering = qutip.tensor(a, qutip.qeye(3)), qutip.tensor(qutip.qeye(3), a)
    jumps = [np.sqrt(-np.log(eta)) * each for eta, each in zip(efficiencies, lowering, strict=True)]
    lossy = qutip.liouvillian(None, jumps).expm()(rho)
    shifts = [
        qutip.Qobj(qutip.displace(30, 1j * k * np.exp(1j * phase) / 2**0.5).full()[:3, :3])
        for k, phase in zip(waves, phases, strict=True)
    ]
    return (qutip.tensor(shifts) * lossy).tr()


@pytest.mark.parametrize("rank", [1, 2])
@pytest.mark.parametrize("phases", [(0.4, 2.1), (-7.0, 4.4)])
def test_the_joint_distribution_is_qutips(simulated_two_modes, rank, phases):
    rho = qutip.rand_dm([3, 3], rank=rank, seed=rank)
    values = simulated_two_modes(rho.full(), locked(*phases), efficiency=(0.9, 0.6))
    for waves in [(1, 0), (0, 1), (0.8, 0.8), (1.2, -0.7), (2, 1.5), (-1.5, 2.5)]:
        expected = characteristic(rho, phases, (0.9, 0.6), waves)
        assert np.exp(1j * values @ waves).mean() == pytest.approx(expected, abs=NOISE)


def test_coherent_beams_follow_the_conventions_at_any_phases(simulated_two_modes):
    alpha, efficiency = np.array([0.9 + 0.5j, -0.4j]), np.array([0.8, 0.5])
    ket = qutip.tensor([qutip.coherent(12, each) for each in alpha]).full()
    phase = np.random.default_rng(1).uniform(-20, 20, (SHOTS, 2))
    mean = np.sqrt(2 * efficiency) * abs(alpha) * np.cos(phase - np.angle(alpha))
    noise = simulated_two_modes(ket, phase, efficiency=efficiency) - mean
    assert noise.T @ noise / SHOTS == pytest.approx(np.eye(2) / 2, abs=NOISE)


def test_two_mode_squeezing_has_its_closed_form_covariance(simulated_two_modes):
    values = simulated_two_modes("tmsv:0.5:0.7", locked(0.9, 0.5))
    own, shared = np.cosh(1) / 2, np.sinh(1) / 2 * np.cos(0.9 + 0.5 - 0.7)
    assert np.cov(values.T) == pytest.approx(np.array([[own, shared], [shared, own]]), abs=NOISE)


def test_a_shared_photon_correlates_with_the_difference_of_the_phases(simulated_two_modes):
    values = simulated_two_modes("noon:1:0.7", locked(0.2, 1.3))
    assert values.prod(axis=1).mean() == pytest.approx(np.cos(0.2 - 1.3 - 0.7) / 2, abs=NOISE)


def test_the_strongest_squeezing_fits_and_has_the_right_photon_number():
    ket = two_mode_state(two_mode_state("tmsv:1.1"))
    photons = np.arange(len(ket)) // np.sqrt(len(ket))
    assert photons @ abs(ket) ** 2 == pytest.approx(np.sinh(1.1) ** 2, rel=1e-4)


def test_no_shots_give_no_values(simulated_two_modes):
    assert simulated_two_modes("vacuum", np.zeros((0, 2))).shape == (0, 2)


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ({"state": np.eye(6)[0]}, "dimension 6"),
        ({"state": np.ones(4)}, "normalised"),
        ({"state": "cat:1"}, "not a simulated state of two modes"),
        ({"state": "tmsv:2"}, "at most r = 1.1"),
        ({"state": "noon:0"}, "1 to 39 photons"),
        ({"phase": np.zeros((2, 5))}, "shape"),
        ({"phase": [[0, np.nan]]}, "finite"),
        ({"efficiency": (1, 1, 1)}, "one number or a pair"),
        ({"efficiency": (1, 80)}, "at most 1"),
    ],
)
def test_bad_input_is_refused(simulated_two_modes, wrong, cause):
    with pytest.raises(InputError, match=cause):
        simulated_two_modes(**{"state": "vacuum", "phase": [[0, 0]]} | wrong)
