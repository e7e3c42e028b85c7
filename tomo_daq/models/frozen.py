"""Immutable, checked descriptions that travel as JSON."""

from typing import Any, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError

from tomo_daq.errors import InputError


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
    """A pydantic validator that refuses a size above `limit`, saying that it would take too much memory."""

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
