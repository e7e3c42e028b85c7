"""Counts that are held as an array with a row of shots for each setting."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.models.columns import count_column


def is_shot_grid(columns: Mapping[str, ArrayLike]) -> bool:
    """Whether a batch has `photons` alone, or beside a `setting` of shape (rows, 1) that labels its rows."""
    if columns.keys() != {"setting", "photons"}:
        return columns.keys() == {"photons"}
    try:
        return np.shape(columns["setting"])[1:] == (1,) and np.ndim(columns["photons"]) > 1
    except ValueError:  # Rows of unequal length are left for the check of the columns to name.
        return False


def listed_shots(columns: Mapping[str, ArrayLike], settings: int, detectors: int) -> Batch:
    """List the shots of such a batch one by one, as the columns `setting` and `photons`.

    Args:
        columns: `photons` of shape (rows, shots, detectors), or (rows, shots) for one detector. Without a
            column `setting`, row i holds the shots of setting i.
        settings: The number of the model's settings.
        detectors: The number of its detectors.

    Raises:
        InputError: If the shape does not fit, or if there is no `setting` and it fits in two ways.
    """
    photons = count_column("photons", columns["photons"])
    shape, labelled = photons.shape, "setting" in columns
    setting = count_column("setting", columns["setting"]).ravel() if labelled else np.arange(settings)
    if photons.ndim == 2 and detectors == 1:
        photons = photons[..., np.newaxis]
    if photons.ndim != 3 or photons.shape[::2] != (len(setting), detectors):
        needed = f"({len(setting)}, shots{f', {detectors}' * (detectors > 1)})"
        raise InputError(
            f"photons has shape {shape}, but a row of shots for each setting would be {needed}. Put the axes "
            "in that order, or give the setting of each shot in a column called setting"
        )
    lengths = [length for length in shape if length > 1]
    if not labelled and len(set(lengths)) < len(lengths):
        raise InputError(
            f"photons has shape {shape}, which does not show which axis is which. If the order is settings, "
            f"shots{', detectors' * (detectors > 1)}, confirm it with setting=np.arange({settings})[:, None]"
        )
    return {"setting": np.repeat(setting, photons.shape[1]), "photons": photons.reshape(-1, detectors)}
