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


def listed_shots(
    photons: ArrayLike, setting: ArrayLike | None, settings: int, detectors: int, confirm: str | None
) -> Batch:
    """List the shots of such an array one by one, as the columns `setting` and `photons`.

    Args:
        photons: Of shape (rows, shots, detectors), or (rows, shots) for one detector.
        setting: The setting of each row. With None, row i holds the shots of setting i.
        settings: The number of the model's settings.
        detectors: The number of its detectors.
        confirm: How the user can confirm the order of the axes, or None if they have done so.

    Raises:
        InputError: If the shape does not fit, or if it fits in two ways and is not confirmed.
    """
    counts = count_column("photons", photons)
    shape, several = counts.shape, detectors > 1
    labels = np.arange(settings) if setting is None else count_column("setting", setting).ravel()
    if counts.ndim == 2 and not several:
        counts = counts[..., np.newaxis]
    if counts.ndim != 3 or counts.shape[::2] != (len(labels), detectors):
        raise InputError(
            f"photons has shape {shape}, but a row of shots for each setting would be "
            f"({len(labels)}, shots{f', {detectors}' * several}). Put the axes in that order, or give the "
            "setting of each shot in a column called setting"
        )
    lengths = [length for length in shape if length > 1]
    if confirm and len(set(lengths)) < len(lengths):
        raise InputError(
            f"photons has shape {shape}, which does not show which axis is which. If the order is settings, "
            f"shots{', detectors' * several}, confirm it with {confirm}"
        )
    return {"setting": np.repeat(labels, counts.shape[1]), "photons": counts.reshape(-1, detectors)}
