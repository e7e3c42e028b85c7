"""Data that a command has opened, on their way to a fit or to a service."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tomo_daq.io.terminal import progress, say

if TYPE_CHECKING:
    from tomo_daq.analysis.estimate import Estimate
    from tomo_daq.errors import Notice
    from tomo_daq.estimation.likelihood import Batch
    from tomo_daq.io.shots import Shots
    from tomo_daq.models.base import Model


@dataclass
class Source:
    """Data, with the model that they belong to."""

    model: "Model"
    read: Callable[[], Iterable[tuple["Batch", float | None]]]
    """Starts afresh at each call. Each batch comes with the fraction that has been read."""
    warnings: dict[str, "Notice"] = field(default_factory=dict)
    """By code. Reading may add to them."""
    calibration: dict[str, Any] | None = None
    """How the raw values were converted. A run stores it."""
    amend: Callable[["Notice"], "Notice"] | None = None
    """Fits a warning's advice to the options with which the data were read."""
    inputs: list[Path] = field(default_factory=list)
    """The files besides the data that were read, such as a vacuum record. No result may overwrite them."""

    def annotate(self, estimate: "Estimate") -> "Estimate":
        """The estimate of these data, with what was assumed in reading them and with advice that fits."""
        estimate = estimate.with_calibration(self.calibration)
        return estimate if self.amend is None else estimate.with_amended_warnings(self.amend)

    def batches(self, title: str = "Reading") -> Iterator["Batch"]:
        """The batches, with progress shown."""
        shots = 0
        with progress(title) as update:
            for batch, fraction in self.read():
                yield batch
                shots += self.model.shots(batch)
                update(f"{shots:,} shots", fraction)

    def set_cutoff(self, cutoff: int | None) -> None:
        """Give the model this cutoff, or for None the one that the data need."""
        if cutoff is not None:
            self.model = self.model.replace(cutoff=cutoff)
            return
        self.model = self.model.with_suggested_cutoff(self.batches("Choosing the cutoff"))
        chosen = self.model.model_dump()["cutoff"]
        say(f'Note: `cutoff="auto"` is {chosen}')


def aloud(shots: "Shots") -> Callable[[], Iterator[tuple["Batch", float]]]:
    """A `Source.read` that tells the user, once, what was skipped or assumed."""
    told = 0

    def read() -> Iterator[tuple["Batch", float]]:
        nonlocal told
        for batch in shots:
            for note in shots.notes[told:]:
                say(f"Note: {note}")
            told = len(shots.notes)
            yield batch, shots.fraction

    return read
