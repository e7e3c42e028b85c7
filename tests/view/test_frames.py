import numpy as np
import pytest

from tests.support.snapshots import RUN, snapshot
from tomo_daq import Window
from tomo_daq.errors import Notice
from tomo_daq.stream import RunInfo
from tomo_daq.view.frames import contents, rate_tile, refit_status, status
from tomo_daq.view.tiles import Tile, with_budget


def tiles(snapshot):
    return {reading.key: reading for reading in contents(snapshot)["readings"]}


@pytest.mark.parametrize(
    ("run", "state", "words"),
    [
        ({}, "live", "Live"),
        ({"window": Window(seconds=1)}, "live", "aligning"),
        ({"shots": 0, "idle": None}, "waiting", "Waiting for shots"),
        ({"shots": 9000}, "waiting", "8k shots behind"),
        ({"idle": 400.0}, "stale", "for 7 min"),
        ({"idle": None}, "stale", "since the service started"),
        ({"outcome": "completed"}, "ended", "still fitting"),
        ({"outcome": "failed", "reason": "overflow"}, "trouble", "overflow"),
        ({"outcome": "abandoned"}, "trouble", "abandoned"),
        ({"problem": "the disk is full"}, "trouble", "the disk is full"),
    ],
)
def test_status(run, state, words):
    found = status(snapshot(run=run))
    assert found.state == state
    assert words in found.label + found.message


def test_a_refit_says_how_far_it_is_and_a_stored_run_is_never_called_live():
    ended = {"outcome": "completed", "shots": 4000}
    assert refit_status(snapshot(run=ended)).label == "Refitting, 25% read"
    assert refit_status(snapshot(run=ended, covered=4000, final=True)).label == "Run completed"
    assert refit_status(snapshot(run={"problem": "too large"})).message == "too large"
    assert status(snapshot(), stored=True).label == "Run not closed"


def test_a_converged_fit_says_so_in_a_word_and_gives_its_gap_on_hovering():
    tile = tiles(snapshot())["gap"]
    assert (tile.label, tile.text) == ("Fit", "Converged")
    assert tile.hover.startswith("The gap is 0.01 nats")


def test_the_rate_is_zero_once_data_stop_and_tells_of_lost_shots():
    assert rate_tile(RunInfo(**RUN)).text == "500"
    assert rate_tile(RunInfo(**RUN | {"idle": 4.0})).text == "0"
    assert rate_tile(RunInfo(**RUN | {"lost": 1200})).detail == "1,200 lost"


def test_an_undetermined_figure_has_an_interval_but_no_value():
    shown = snapshot({"undetermined": ["fidelity", "purity"]}, intervals={"fidelity": (0.1, 0.9)})
    assert {tiles(shown)[name].text for name in ("fidelity", "purity")} == {"undetermined"}
    assert tiles(shown)["fidelity"].detail.startswith("0.100 to 0.900")


def test_intervals_say_when_they_are_for_fewer_shots():
    old, new = (
        tiles(snapshot(intervals={"fidelity": (0.6, 0.7)}, interval_shots=shots, confidence=0.9))["fidelity"]
        for shots in (400, 1000)
    )
    assert (old.text, old.detail) == ("0.640", "0.600 to 0.700\n90% at 400 shots")
    assert new.detail == "0.600 to 0.700\n90% interval"


@pytest.mark.parametrize(
    ("gap", "final", "text", "tone"),
    [
        (0.5, False, "Converging", "hint"),
        (0.5, True, "NOT CONVERGED", "warning"),
        (np.inf, False, "NOT CONVERGED", "warning"),
    ],
)
def test_a_fit_that_has_not_converged_always_says_so(gap, final, text, tone):
    fit = {"converged": False, "gap": gap, "warnings": [Notice("not_converged", "wait")]}
    shown = snapshot(fit, final=final)
    assert (tiles(shown)["gap"].text, tiles(shown)["gap"].tone) == (text, tone)
    assert bool(contents(shown)["warnings"]) == final


LIVE = {"intervals": {"fidelity": (0.6, 0.7)}, "interval_shots": 400, "confidence": 0.95}


def test_the_page_says_how_its_intervals_may_be_used():
    watched = snapshot(anytime=True, **LIVE)
    assert tiles(watched)["fidelity"].detail == "0.600 to 0.700\n95%, stop any time"
    assert "whenever you stop. 95% confidence, from the first 400 shots." in contents(watched)["note"]
    assert "one look only" in contents(snapshot(run={"window": Window(shots=10)}, **LIVE))["note"]
    assert "only if the number of shots was fixed" in contents(snapshot(**LIVE))["note"]
    assert contents(snapshot())["note"] == ""


def test_a_finished_run_shows_both_kinds():
    both = {"intervals": LIVE["intervals"], "other_intervals": {"fidelity": (0.55, 0.75)}}
    finished = snapshot(both, {"outcome": "completed"}, final=True, **LIVE)
    assert tiles(finished)["fidelity"].detail == "plain 0.600 to 0.700\nanytime 0.550 to 0.750"
    assert contents(finished)["note"].startswith("Quote the plain interval only if")


def test_a_tile_names_its_largest_calibration_error_and_the_note_an_unknown_one():
    budget = {"fidelity": {"shots": 0.1, "offset": 0.2, "readout": 0.7, "scale": None}}
    shown = snapshot(error_budget=budget, **LIVE)
    assert tiles(shown)["fidelity"].detail.endswith("\n70% from readout")
    assert tiles(shown)["fidelity"].hover == "variance: shots 10%, readout 70%, offset 20%"
    assert "Error of the scale unknown, not included." in contents(shown)["note"]


def test_a_calibration_with_a_long_name_takes_two_lines():
    tile = with_budget(Tile("purity", "Purity", "0.9"), {"shots": 0.3, "vacuum scale of mode 1": 0.7})
    assert tile.detail.splitlines()[1:] == ["70% from vacuum scale", "of mode 1"]
