"""Immutable, checked descriptions that travel as JSON."""

from functools import cache
from typing import Any, Final, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    SerializationInfo,
    SerializerFunctionWrapHandler,
    ValidationError,
    model_serializer,
)

from tomo_daq.errors import InputError

ADDED_LATER: Final = "added after the first release"
"""Marks a field that older programs would refuse: `name: Annotated[float, ADDED_LATER] = 0.0`.

Such a field needs a default, and every dump leaves it out while it has that value. So a description that uses
nothing new can still be read by an older program.
"""
_FIRST_RELEASE: Final = "first release"
"""The context of a dump that leaves the marked fields out whatever their values."""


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

    def dump_for_first_release(self) -> dict[str, Any]:
        """The description as JSON values, without any field that is marked `ADDED_LATER`, at any depth."""
        return self.model_dump(mode="json", context=_FIRST_RELEASE)

    # With a return annotation, pydantic would check and convert the dumped values a second time.
    @model_serializer(mode="wrap")
    def _omit_later_fields(self, dump: SerializerFunctionWrapHandler, info: SerializationInfo):  # type: ignore[no-untyped-def]  # noqa: ANN202
        dumped = dump(self)
        for name, default in _later_defaults(type(self)).items():
            if info.context == _FIRST_RELEASE or getattr(self, name) == default:
                dumped.pop(name, None)
        return dumped

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Fill in the fields that did not yet exist when an old pickle was made."""
        super().__setstate__(state | {"__dict__": _later_defaults(type(self)) | state["__dict__"]})


@cache
def _later_defaults(description: type[Frozen]) -> dict[str, Any]:
    return {
        name: field.get_default(call_default_factory=True)
        for name, field in description.model_fields.items()
        if ADDED_LATER in field.metadata
    }
