import numpy as np
import pytest
import qutip

from tests.support.ion_oracle import READOUT, draw, random_state
from tomo_daq import (
    InputError,
    Ions,
    Pauli,
    parity_scan,
    pauli_settings,
    purification_experiment,
    reconstruct,
    settings_from_pulses,
)


def test_pauli_settings_measure_what_their_names_say():
    model = Ions(ions=2, settings=pauli_settings(2), detectors="each", readout=READOUT, bright_state=1)
    rho = random_state(4, 0)
    sigma = {"X": qutip.sigmax(), "Y": qutip.sigmay(), "Z": qutip.sigmaz()}
    assert [setting.name for setting in model.settings] == Pauli(qubits=2).settings
    for setting, row in zip(model.settings, model.ideal.probabilities(rho).reshape(9, 4), strict=True):
        first, second = (sigma[letter].full() for letter in setting.name)
        assert row @ [1, -1, -1, 1] == pytest.approx(np.trace(np.kron(first, second) @ rho).real)
        assert row @ [1, 1, -1, -1] == pytest.approx(np.trace(np.kron(first, np.eye(2)) @ rho).real)


def test_the_papers_experiment_keeps_the_dephased_symmetrised_form():
    model = purification_experiment(READOUT)
    rho = reconstruct(model, **draw(model, random_state(16, 2, rank=1), 21_832)).rho.reshape((2,) * 8)
    np.testing.assert_allclose(rho, rho.transpose(1, 0, 2, 3, 5, 4, 6, 7), atol=1e-9)
    np.testing.assert_allclose(rho, rho.transpose(0, 1, 3, 2, 4, 5, 7, 6), atol=1e-9)
    blocks = np.abs(rho.reshape(4, 4, 4, 4)).max(axis=(1, 3))
    assert (blocks > 1e-9).tolist() == np.eye(4, dtype=bool).tolist()


def test_settings_come_from_columns_of_angle_and_phase():
    settings, setting = settings_from_pulses([np.pi / 2, 0, 0, 1.5707963268, 1], [2, 5, -0.0, 2, 2])
    assert setting.tolist() == [2, 0, 0, 2, 1]
    assert [[(p.angle, p.phase) for p in s.pulses] for s in settings] == [[], [(1, 2)], [(1.570796327, 2)]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: settings_from_pulses(np.ones(20_000), np.linspace(0, 6, 20_000)), "20,000 different"),
        (lambda: settings_from_pulses([1, 1], [0]), "differ in length"),
        (lambda: settings_from_pulses([], []), "one value for each shot"),
        (lambda: parity_scan(0), "number of phases"),
        (lambda: parity_scan(8.0), "number of phases"),
        (lambda: parity_scan([]), "number of phases"),
        (lambda: parity_scan([0, np.nan]), "finite"),
        (lambda: pauli_settings(30), "from 1 to 8"),
    ],
)
def test_bad_schedules_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
