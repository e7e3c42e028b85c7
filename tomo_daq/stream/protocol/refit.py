"""Another way to estimate the shots of a run."""

from typing import Annotated, Any

from pydantic import Field, field_validator

from tomo_daq.models.frozen import Frozen


class Refit(Frozen):
    """What to change when a run's shots are fitted again. Whatever is None stays as the run has it.

    Give it to `Client.snapshot` or `StoredRuns.snapshot`. It changes neither the run nor what others see.

    Args:
        cutoff: The highest photon number.
        efficiency: The total efficiency to correct for, or one for each mode if the model takes that.
        target: The name of a state, such as "fock:1", or "" for no target. It is never read as a file's name.
        best_phase: Whether to rotate the target to where it fits best. With another `target`, None is False.

    Raises:
        InputError: If a value has the wrong type. Whether it suits the run is checked when it is used.

    Example:
        `client.snapshot(run_id, refit=Refit(cutoff=20, efficiency=1))`
    """

    cutoff: int | None = None
    efficiency: float | Annotated[tuple[float, ...], Field(max_length=16)] | None = None
    target: Annotated[str, Field(max_length=200)] | None = None
    best_phase: bool | None = None

    @field_validator("cutoff", "efficiency", mode="before")
    @classmethod
    def _no_truth_value(cls, value: Any) -> Any:
        if isinstance(value, bool):
            raise ValueError(f"it must be a number, not {value}")
        return value

    def model_changes(self) -> dict[str, Any]:
        """The fields of the run's model that are to change, with their new values."""
        return self.model_dump(include={"cutoff", "efficiency"}, exclude_none=True)
