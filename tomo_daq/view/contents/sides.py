"""Arranging what a viewer has chosen: one state with its history, or two states side by side."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.stream import Snapshot
from tomo_daq.view.contents.choices import Choices
from tomo_daq.view.contents.comparison import mutual_fidelity, on_common_scales
from tomo_daq.view.contents.history import history_chart, trackable
from tomo_daq.view.frames import contents, title_of
from tomo_daq.view.ticks import with_ticks
from tomo_daq.view.tiles import figure_label


@dataclass(frozen=True)
class Side:
    """One state on the page, with the snapshot that it comes from."""

    snapshot: Snapshot
    estimate: Estimate | None
    refitted: bool = False

    @classmethod
    def of(cls, snapshot: Snapshot, *, measured: bool, refitted: bool = False) -> "Side":
        """The snapshot's state, with its loss put back if `measured`."""
        estimate = snapshot.estimate
        return cls(snapshot, estimate.as_measured() if measured and estimate else estimate, refitted)

    @property
    def marks(self) -> list[str]:
        """How this state differs from the run's own result."""
        measured = self.estimate is not self.snapshot.estimate
        return ["refit"] * self.refitted + ["as measured"] * measured


def sides_of(choices: Choices, snapshot: Snapshot, compared: Snapshot | None) -> list[Side]:
    """The one or two states to show. A run to compare with takes the place of the second of both states."""
    measured = choices.state == "measured"
    first = Side.of(snapshot, measured=measured, refitted=choices.refits)
    if compared is not None:
        return [first, Side.of(compared, measured=measured)]
    if choices.state == "both" and _corrects_loss(snapshot):
        return [first, Side.of(snapshot, measured=True, refitted=choices.refits)]
    return [first]


def arranged(choices: Choices, sides: list[Side]) -> dict[str, Any]:
    """The contents of the first side. Those of a second one are under "beside"."""
    drawn = [contents(side.snapshot, side.estimate) | _heading(side) for side in sides]
    whole = drawn[0] | {"corrects_loss": any(_corrects_loss(side.snapshot) for side in sides)}
    if len(sides) == 1:
        return whole | _history(choices, sides[0], drawn[0]["panels"])
    whole["panels"], drawn[1]["panels"] = on_common_scales(drawn[0]["panels"], drawn[1]["panels"])
    first, second = (side.estimate for side in sides)
    if not choices.compare:
        whole["title"], drawn[1]["title"] = "Corrected for loss", "As measured"
        whole["relation"] = "One fit, with and without its correction for loss"
        drawn[1] |= {"warnings": [], "marks": whole["marks"]}
    elif first is not None and second is not None:
        whole["relation"] = mutual_fidelity(first, second)
    return whole | {"beside": drawn[1]}


def refit_offer(estimate: Estimate) -> dict[str, Any]:
    """What a refit may change, with the run's own values."""
    model = estimate.model
    fields = {name: np.ravel(getattr(model, name)).tolist() for name in model.refit_fields()}
    return {
        "fields": {name: ", ".join(map(str, values)) for name, values in fields.items()},
        "target": estimate.target_name or ("none" if estimate.target is None else "an array"),
        "targets": {name: state.usage for name, state in model.space.named_states().items()},
        "rotates": model.space.rotation_generator() is not None and not model.rotation_is_arbitrary,
        "best_phase": estimate.target_rotation is not None,
    }


def _heading(side: Side) -> dict[str, Any]:
    run = side.snapshot.run
    return {"title": title_of(run), "started": run.started, "marks": side.marks}


def _history(choices: Choices, side: Side, panels: list[Any]) -> dict[str, Any]:
    """The history is that of the fitted state, so it is not shown beside the state as measured."""
    snapshot, estimate = side.snapshot, side.estimate
    if estimate is None or estimate is not snapshot.estimate or not len(snapshot.history.get("shots", ())):
        return {}
    return {
        "panels": [*panels, with_ticks(history_chart(snapshot, estimate, choices.track, choices.against))],
        "trackable": {name: figure_label(name) for name in trackable(snapshot, estimate)},
    }


def _corrects_loss(snapshot: Snapshot) -> bool:
    return snapshot.estimate is not None and snapshot.estimate.model.corrects_loss
