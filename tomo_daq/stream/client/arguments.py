"""Converting a caller's arguments into values that a message can hold."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pydantic import ValidationError

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.models.base import Model
from tomo_daq.models.frozen import explain
from tomo_daq.stream.protocol.limits import MAX_TEXT, MIB
from tomo_daq.stream.protocol.messages import Refused

PIECE_BYTES = MIB
"""Longer batches are cut to this, so that acknowledgements keep coming over a slow link."""


def confidence_of(intervals: float | bool | None) -> float | None:
    return 0.95 if intervals is True else None if intervals is False else intervals


def pieces(model: Model, batch: Batch) -> Iterator[Batch]:
    rows, size = len(next(iter(batch.values()))), sum(column.nbytes for column in batch.values())
    if size > PIECE_BYTES and model.split(batch, 1) is not None:
        step = max(rows * PIECE_BYTES // size, 1)
        for start in range(0, rows, step):
            yield {name: column[start : start + step] for name, column in batch.items()}
    elif model.shots(batch):
        yield batch


def json_values(calibration: Mapping[str, Any]) -> dict[str, Any]:
    try:
        return json.loads(
            json.dumps(dict(calibration), allow_nan=False, default=lambda value: value.tolist())
        )
    except (TypeError, ValueError, AttributeError, RecursionError) as error:
        raise InputError(
            f"a calibration can hold only finite numbers, text, lists and dicts: {error}"
        ) from None


def short_text(text: str) -> str:
    return str(text).encode(errors="replace").decode()[:MAX_TEXT]


@contextmanager
def as_input_error() -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        raise InputError(explain(error)) from None
    except Refused as error:
        raise InputError(str(error)) from None
