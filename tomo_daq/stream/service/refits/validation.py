"""The checks on a refit, which are quick enough for the service to make while it receives shots."""

from tomo_daq.errors import InputError
from tomo_daq.stream.protocol.limits import (
    MAX_JOINT_REFIT_DIMENSION,
    MAX_REFIT_DIMENSION,
    MAX_REFIT_FILE_BYTES,
    MIB,
)
from tomo_daq.stream.service.feed import Feed, RunSource

INSTEAD = "use `tomo-daq reconstruct run` on the run's file"


def validate_refit(source: RunSource) -> None:
    """Raise `InputError` if the source's refit does not suit its run, or is too large."""
    assert source.refit is not None
    with source.open() as run:
        if problem := oversized_file(source):
            raise InputError(problem)
        changes = source.refit.model_changes()
        if fixed := sorted(changes.keys() - run.model.refit_fields()):
            raise InputError(f"a run of the kind {run.summary.kind!r} has no `{fixed[0]}` to change")
        dimension = run.model.for_refit(**changes).dimension
        usual = MAX_JOINT_REFIT_DIMENSION if len(run.model.space.factors) > 1 else MAX_REFIT_DIMENSION
        if dimension > (limit := max(usual, run.model.dimension)):
            raise InputError(
                f"this refit would have the dimension {dimension}, and the limit is {limit}:"
                f" lower the cutoff, or {INSTEAD}"
            )
        Feed(source, run)


def oversized_file(source: RunSource) -> str:
    """A message if the run has too many shots for a refit, and otherwise an empty string."""
    size = source.path.stat().st_size
    if size <= MAX_REFIT_FILE_BYTES:
        return ""
    return (
        f"this run's shots take {size / MIB:,.0f} MiB, and a refit reads at most"
        f" {MAX_REFIT_FILE_BYTES / MIB:,.0f} MiB: {INSTEAD}"
    )
