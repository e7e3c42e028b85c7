"""What every measurement model provides."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Self

from numpy.typing import ArrayLike
from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch, Statistics

MAX_DIMENSION = 1024
"""Ten qubits. A larger model is refused before any memory is taken."""


def explain(error: ValidationError) -> str:
    """Pydantic's complaints as one line that names each field."""
    parts = []
    for item in error.errors(include_url=False)[:3]:
        place = ".".join(str(step) for step in item["loc"])
        message = item["msg"].removeprefix("Value error, ")
        if item["type"] not in ("value_error", "missing") and isinstance(item["input"], int | float | str):
            message += f", not {item['input']!r:.40}"
        parts.append(f"{place}: {message}" if place else message)
    return "; ".join(parts)


def memory_limit(limit: int) -> AfterValidator:
    """For a size that is limited by the memory which a fit would take."""

    def check(size: int) -> int:
        if size > limit:
            raise InputError(f"{size} makes the model too large for memory: the limit is {limit}")
        return size

    return AfterValidator(check)


class Frozen(BaseModel):
    """An immutable description that travels as JSON. Bad arguments raise `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise InputError(explain(error)) from None

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some fields changed."""
        return type(self)(**{name: getattr(self, name) for name in type(self).model_fields} | changes)


class Model(Frozen):
    """A kind of measurement. Each subclass has a literal `kind` field that names it in JSON."""

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The size of the density matrix."""

    @abstractmethod
    def check(self, columns: Mapping[str, ArrayLike]) -> Batch:
        """The columns as float64 or int64 arrays, or an `InputError` that names the column and row."""

    @abstractmethod
    def statistics(self) -> Statistics:
        """New, empty statistics."""

    def shots(self, batch: Batch) -> int:
        """The number of shots in a checked batch."""
        return len(next(iter(batch.values())))

    def split(self, batch: Batch, shots: int) -> tuple[Batch, Batch] | None:
        """A checked batch as its first `shots` shots and the rest; None for a table, which has no order."""
        return {k: v[:shots] for k, v in batch.items()}, {k: v[shots:] for k, v in batch.items()}
