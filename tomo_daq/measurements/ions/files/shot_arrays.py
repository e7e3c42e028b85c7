"""Binary files whose photon counts are one array, with a row of shots for each setting."""

import math
from pathlib import Path

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.io.tables.base import TableFormat, listing
from tomo_daq.io.tables.open import read_arrays
from tomo_daq.measurements.ions.files.shot_rows import ROLES, Note
from tomo_daq.measurements.ions.files.shot_series import SHOTS
from tomo_daq.measurements.ions.model import Ions
from tomo_daq.models.shot_grid import listed_shots

MAX_VALUES = 2**24
"""In one array, which is read whole."""
_CONFIRM = '`columns="shots"`'


def read_shot_array(path: Path, form: TableFormat, model: Ions, note: Note) -> Batch | None:
    """The shots of a file with an array of shape (settings, shots) or (settings, shots, detectors).

    The array is the only one that is named like photon counts, in a file with no settings, angles or phases.
    With `columns="shots"` it is the file's only array, of any name, and the order of its axes is certain.

    Returns:
        The batch, or None if the file is not of this kind.

    Raises:
        InputError: If the array does not suit the model, or would suit it in two ways.
    """
    stated = (form.columns or "").strip() == SHOTS
    if form.columns and not stated:
        return None
    arrays = {
        name: array
        for name, array in (read_arrays(path, form.dataset) or {}).items()
        if form.dataset is None or f"{name}/".startswith(f"{form.dataset.strip('/')}/")
    }
    roles = {name: ROLES.of(name.rpartition("/")[2]) for name in arrays}
    grids = [name for name in arrays if len(arrays[name].shape) > 1 and (stated or roles[name] == "photons")]
    if stated and len(grids) > 1:
        raise InputError(f"{path}: {listing(grids)} could each be the shots; choose one with `dataset`")
    others = [name for name in arrays if name not in grids]
    if len(grids) != 1 or (not stated and any(roles[name] for name in others)):
        return None
    array = arrays[grids[0]]
    if math.prod(array.shape) > MAX_VALUES:
        raise InputError(f"{path}: the array has shape {array.shape}, and the limit is {MAX_VALUES:,} values")
    photons, count = array.read(()), len(model.settings)
    try:
        batch = listed_shots(photons, None, count, len(model.detectors), None if stated else _CONFIRM)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    note(f"row i was read as the {array.shape[1]:,} shots of setting i")
    if others:
        unread = sum(math.prod(arrays[name].shape) for name in others)
        note(f"{listing(others)} not used, with {unread:,} number(s)")
    return batch
