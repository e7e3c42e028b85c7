"""Every rendering says what its numbers mean."""

import pickle
from html.parser import HTMLParser

import numpy as np
import pytest
import qutip

from tests.support import made_up_estimates as examples
from tests.support.commands import result_of
from tests.support.made_up_estimates import KET, made_up, quadratures
from tomo_daq import Homodyne, InputError, Pauli, Sender, reconstruct
from tomo_daq.errors import Notice
from tomo_daq_simulators import states


@pytest.mark.parametrize(
    ("model", "phrases"),
    [
        (Homodyne(cutoff=3), ["cutoff 3", "not corrected for loss"]),
        (Homodyne(cutoff=3, efficiency=0.83456), ["cutoff 3", "corrected for an efficiency of 0.8346"]),
        (Homodyne(cutoff=3, efficiency=0.99999), ["cutoff 3", "corrected for an efficiency of 0.99999"]),
        (Pauli(2), ["not corrected for readout errors"]),
        (Pauli(2, readout_errors=[(0.01, 0), (0, 0)]), ["corrected for readout errors"]),
    ],
)
def test_text_html_json_and_exports_state_the_conditions(model, phrases):
    estimate = made_up(model, KET)
    assert estimate.conditions == ["no target", *phrases]
    renderings = [str(estimate), estimate._repr_html_(), estimate.to_dict(), estimate.to_xarray().conditions]
    assert all(phrase in str(rendering) for phrase in phrases for rendering in renderings)


def test_the_target_keeps_its_name_over_the_stream_and_in_a_pickle(endpoint):
    with Sender(endpoint, Pauli(1), target="ket:+") as run:
        run.send(counts=[[9, 1], [5, 5], [4, 6]])
        estimate = run.estimate()
    assert pickle.loads(pickle.dumps(estimate)).conditions[0] == "target ket:+"
    assert examples.pauli().conditions[0] == "unnamed target"


def test_a_target_from_a_file_is_called_by_the_file(tmp_path):
    np.save(tmp_path / "plus.npy", [0.5**0.5, 0.5**0.5])
    (tmp_path / "counts.csv").write_text("setting,0,1\nX,9,1\nY,5,5\nZ,4,6\n")
    result = result_of("reconstruct", "qubits", tmp_path / "counts.csv", "--target", tmp_path / "plus.npy")
    assert result["conditions"][0] == "target plus.npy"


def test_the_state_as_measured_is_that_after_qutips_damping():
    ket = np.array([0.5, 0.3j, -0.4, 0.5 + 0.5j])
    estimate = made_up(Homodyne(cutoff=3, efficiency=0.6), ket, intervals={"purity": (0.9, 1)})
    damping = (qutip.lindblad_dissipator(qutip.destroy(4)) * -np.log(0.6)).expm()
    measured = estimate.as_measured()
    np.testing.assert_allclose(measured.rho, damping(estimate.to_qutip()).full(), atol=1e-12)
    assert (measured.conditions[-1], dict(measured.intervals)) == ("not corrected for loss", {})
    assert measured.as_measured() is measured


def test_the_state_as_measured_agrees_with_a_fit_that_corrects_nothing():
    data = quadratures(states.coherent(0.5 + 0.7j), 20_000) | {"target": "coherent:1", "best_phase": True}
    measured = reconstruct(Homodyne(cutoff=8, efficiency=0.7), **data).as_measured()
    plain = reconstruct(Homodyne(cutoff=8), **data)
    for name in ("mean_photon_number", "wigner_origin", "fidelity", "target_phase"):
        assert measured.metrics[name] == pytest.approx(plain.metrics[name], abs=0.01)
    with pytest.raises(InputError, match="as_measured"):
        measured.with_intervals()


def test_a_users_text_stays_text_in_html():
    hostile = "<img src=x onerror=alert(1)>"
    estimate = made_up(
        Pauli(2),
        KET,
        target=KET,
        target_name=hostile,
        intervals={hostile: (0, 1)},
        warnings=[Notice(hostile, hostile)],
    )
    tags, text, parser = set(), [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), text.append
    parser.feed(estimate._repr_html_())
    assert tags <= {"div", "p", "b", "br", "table", "tr", "td"}
    assert "".join(text).count(hostile) == 4


def test_a_readers_warnings_can_be_added_as_the_dictionary_that_they_are():
    estimate = made_up(Pauli(2), KET).with_warnings(
        {"cut_short": Notice("cut_short", "The file ends early.")}
    )
    assert "The file ends early." in str(estimate)
