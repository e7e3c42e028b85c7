"""Finding a measurement by its name, for the model in a message or a run file.

Built-in and outside measurements register alike, as entry points of their installed package. A name is only
ever looked up in that list, so a message cannot make the service import anything else.
"""

from contextlib import suppress
from functools import cache
from typing import Any

from pydantic import ValidationError

from tomo_daq.entry_points import MEASUREMENTS, installed, load
from tomo_daq.errors import InputError
from tomo_daq.models.base import Model
from tomo_daq.models.frozen import explain


@cache
def model_class(kind: str) -> type[Model]:
    """The class of an installed measurement, which is imported now. An `InputError` names a missing one."""
    if kind not in installed(MEASUREMENTS):
        known = ", ".join(installed(MEASUREMENTS)) or "none, so install tomo-daq itself again"
        raise InputError(
            f"the measurement {kind!r:.70} is not installed. Install the plugin that provides it wherever "
            f"its runs are sent, served or read, and start the service again. Installed are: {known}"
        )
    found = load(MEASUREMENTS, kind)
    field = found.model_fields.get("kind") if isinstance(found, type) and issubclass(found, Model) else None
    if field is None or field.default != kind:
        raise InputError(f"the entry point {kind!r} must name a subclass of Model whose kind is {kind!r}")
    return found


def kinds_with(field: str) -> list[str]:
    """The installed measurements whose model has this field. This imports them all."""
    kinds = []
    for kind in installed(MEASUREMENTS):
        with suppress(InputError):  # A broken plugin is reported where it is used.
            kinds += [kind] * (field in model_class(kind).model_fields)
    return kinds


def parse_model(description: Any) -> Model:
    """The model that `model.model_dump(mode="json")` described."""
    kind = description.get("kind") if isinstance(description, dict) else None
    if not isinstance(kind, str):
        raise InputError("not a valid model: it has no field kind that names its measurement")
    measurement = model_class(kind)
    try:
        return measurement.model_validate(description)
    except ValidationError as error:
        raise InputError(f"not a valid model: {kind}: {explain(error)}") from None
    except TypeError:
        raise InputError(f"not a valid model: {kind} has no such fields") from None
