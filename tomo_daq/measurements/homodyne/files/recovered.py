"""Recorded quadratures, given the phases that they themselves show."""

from collections.abc import Iterable, Iterator

import numpy as np

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.io.shots import Shots
from tomo_daq.measurements.homodyne.recovery.recover import recover_phase

BATCH_SHOTS = 2**18
PHASE_WARNINGS = ("no_phase", "phase_uncertain", "phase_not_recovered", "not_phase", "file_order")
"""The stored warnings that concern a run's phases, and so no longer hold once those are set aside."""


def with_recovered_phases(
    batches: Iterable[Batch], place: str, warnings: dict[str, Notice], one_sweep: bool = False
) -> tuple[list[Batch], str]:
    """Recover the phases of a whole record, which is held in memory.

    Args:
        batches: `quadrature` at a vacuum variance of 1/2; and in all or none of them `ramp`, and a `stretch`
            that changes at each gap. Any `phase` is ignored.
        place: The file or files, for messages.
        warnings: Gains `phase_uncertain`, or `no_phase` if the state is the same at every phase.
        one_sweep: The user knows that the scan never turns within a stretch.

    Returns:
        Every shot, in batches for `Homodyne(phase_mode="recover")`; and a note of how many have no phase.

    Raises:
        InputError: If the scan cannot be recovered. The message gives the cause.
    """
    parts = [
        {name: batch[name] for name in ("quadrature", "ramp", "stretch") if name in batch}
        for batch in batches
    ]
    if len({"ramp" in part for part in parts}) > 1:
        raise InputError(f"{place}: only some of the files have a ramp; choose the same `columns` in all")
    record = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    shots = len(record["quadrature"])
    stretch = record.get("stretch", np.zeros(shots, np.int64))
    ramp = record.get("ramp", np.arange(shots, dtype=np.float64) if one_sweep else None)
    try:
        gaps = np.flatnonzero(np.diff(stretch)) + 1
        result = recover_phase(record["quadrature"], gaps=gaps, ramp=ramp)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    if not result.kept.any():
        advice = " If each record is one sweep that never turns, say so with `one_sweep=True`."
        cause = result.notice.message + (advice if result.status == "ambiguous" else "")
        raise InputError(f"{place}: the phases cannot be recovered, so nothing was fitted. {cause}")
    warnings[result.notice.code] = result.notice
    whole = {**result.batch, "stretch": stretch}
    lost = shots - int(np.count_nonzero(result.kept))
    note = (
        f"{lost:,} of {shots:,} shots lie where the scan jumps or was lost, and are not fitted"
        if lost
        else ""
    )
    starts = range(0, shots, BATCH_SHOTS)
    return [{name: column[i : i + BATCH_SHOTS] for name, column in whole.items()} for i in starts], note


class RecoveredShots(Shots):
    """Shots whose phases are recovered at the first loop over them. Later loops give the same batches."""

    one_sweep = False
    _batches: list[Batch] | None = None

    def __iter__(self) -> Iterator[Batch]:
        if self._batches is None:
            place = str(self.paths[0]) + (f" and {len(self.paths) - 1} more" if len(self.paths) > 1 else "")
            self._batches, note = with_recovered_phases(
                self._numbered(), place, self.warnings, self.one_sweep
            )
            self.notes += [f"{place}: {note}"] if note else []
        yield from self._batches

    def _numbered(self) -> Iterator[Batch]:
        """The batches as they were read, with a `stretch` that also changes from one file to the next."""
        following = 0
        for index in range(len(self.paths)):
            first = following
            for batch in self._file(index):
                stretch = first + batch.get("stretch", np.zeros(len(batch["quadrature"]), np.int64))
                following = int(stretch.max(initial=first)) + 1
                yield {**batch, "stretch": stretch}


def declare_one_sweep(shots: Shots) -> None:
    """Tell the recovery of `shots` that their scan never turns within a record."""
    if not isinstance(shots, RecoveredShots):
        raise InputError('`one_sweep` is only for `phase_mode="recover"`')
    shots.one_sweep = True
