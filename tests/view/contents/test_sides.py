from dataclasses import replace

import numpy as np
import pytest

from tests.support.made_up_estimates import made_up
from tests.support.snapshots import snapshot
from tomo_daq import Homodyne
from tomo_daq.stream import Refit
from tomo_daq.view.contents.choices import Choices
from tomo_daq.view.contents.sides import arranged, refit_offer, sides_of

LOSSY = replace(
    snapshot(intervals={"wigner_origin": (-0.32, -0.3)}, interval_shots=1000),
    estimate=made_up(Homodyne(cutoff=3, efficiency=0.4), np.eye(4)[1]),
)


def shown(first, second=None, **choices):
    return arranged(Choices(**choices), sides_of(Choices(**choices), first, second))


def test_the_state_as_measured_has_neither_the_intervals_nor_the_history_of_the_corrected_one():
    corrected, measured = shown(LOSSY), shown(LOSSY, state="measured")
    tiles = [
        next(tile for tile in each["readings"] if tile.key == "wigner_origin")
        for each in (corrected, measured)
    ]
    assert [(tile.text[-5:], "to" in tile.detail) for tile in tiles] == [("0.318", True), ("0.064", False)]
    assert [each["panels"][-1].key == "history" for each in (corrected, measured)] == [True, False]
    assert (measured["conditions"][-1], measured["marks"]) == ("not corrected for loss", ["as measured"])


def test_a_run_with_no_loss_is_shown_once_and_never_marked_as_measured():
    assert "beside" not in shown(snapshot(), state="both")
    compared = shown(LOSSY, snapshot(), state="measured", compare="a", cutoff=3)
    assert (compared["marks"], compared["beside"]["marks"]) == (["refit", "as measured"], [])


def test_a_comparison_waits_for_a_run_that_has_no_estimate_yet():
    compared = shown(LOSSY, replace(LOSSY, estimate=None), compare="a")
    assert (len(compared["panels"]), compared["beside"]["panels"], "relation" in compared) == (2, [], False)


def test_only_the_fields_that_a_model_has_are_offered():
    assert refit_offer(LOSSY.estimate)["fields"] == {"cutoff": "3", "efficiency": "0.4"}
    qubits = refit_offer(snapshot().estimate)
    assert (qubits["fields"], "ghz" in qubits["targets"]) == ({}, True)


@pytest.mark.parametrize(("text", "efficiency"), [("0.8", 0.8), ("0.8, .7", (0.8, 0.7)), (1, 1.0)])
def test_an_address_gives_one_efficiency_or_one_for_each_mode(text, efficiency):
    assert Choices(efficiency=text, cutoff="7").refit() == Refit(efficiency=efficiency, cutoff=7)
