"""What a viewer has chosen to see. The page keeps the same names in its address."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from tomo_daq.stream import Refit

Name = Annotated[str, Field(max_length=200)]


class Choices(BaseModel):
    """One viewer's choices. They change nothing for the run or for another viewer."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    run: Name = ""
    """The id of the run to show. If it is empty, the newest run is shown."""
    compare: Name = ""
    """The id of a run to show beside it, which is never refitted."""
    state: Literal["corrected", "measured", "both"] = "corrected"
    """Which state to show of a run that is corrected for loss."""
    track: Name = ""
    """The figure that the history follows. If it is empty, the state decides."""
    against: Literal["shots", "time"] = "shots"
    cutoff: int | None = None
    efficiency: tuple[float, ...] | None = None
    """One number, or one for each mode."""
    target: Name | None = None
    best_phase: bool | None = None

    @field_validator("efficiency", mode="before")
    @classmethod
    def _split(cls, value: object) -> object:
        """An address holds the efficiencies as text, such as "0.8, 0.75"."""
        if isinstance(value, str):
            return value.replace(",", " ").split() or None
        return [value] if isinstance(value, int | float) else value

    @property
    def refits(self) -> bool:
        """Whether the run is to be fitted again with other settings."""
        return (self.cutoff, self.efficiency, self.target, self.best_phase) != (None,) * 4

    def refit(self) -> Refit | None:
        """The changes to ask the service for, or None. Raises `InputError` for impossible ones."""
        if not self.refits:
            return None
        one_for_all = self.efficiency is not None and len(self.efficiency) == 1
        efficiency = self.efficiency[0] if self.efficiency and one_for_all else self.efficiency
        return Refit(
            cutoff=self.cutoff, efficiency=efficiency, target=self.target, best_phase=self.best_phase
        )
