"""Shots from the HDF5 file that ARTIQ writes at the end of a run.

The file holds only each dataset's last value. If a run ended early, an array that it was filling in still
has its preallocated values, and nothing marks them. They are recognised here by how they trail the data.
"""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.io.tables.array_files import Array, hdf5_arrays
from tomo_daq.io.tables.base import listing
from tomo_daq.io.tables.spare_columns import stem
from tomo_daq.measurements.ions.files.artiq_datasets import choices, scan_points
from tomo_daq.measurements.ions.files.shot_arrays import MAX_VALUES
from tomo_daq.measurements.ions.model import Ions
from tomo_daq.models.columns import count_column

_SUSPECT_ZEROS = 10
"""This many shots of zero photons at the end of a row may be preallocation, however dark the ions are."""
_SUSPECT_CHANCE = 1e-4
"""Fewer zeros are suspect too, if even dark ions would give them with less than this probability."""

Mask = NDArray[np.bool_]
Part = tuple[str, NDArray[Any], NDArray[Any]]
"""A dataset's name, its counts with the detectors last, and the settings along its leading axes."""


def is_artiq_results(path: Path) -> bool:
    """Whether ARTIQ wrote this file. False for a file that is not HDF5."""
    try:
        with path.open("rb") as start:
            if b"\x89HDF" not in start.read(1024):  # Spares a text file the slow import of h5py.
                return False
        import h5py

        with h5py.File(path, "r") as file:
            return "artiq_version" in file and "datasets" in file
    except OSError:
        return False


def read_artiq_results(
    path: str | Path,
    model: Ions,
    *,
    counts_dataset: str = "pmt.counts",
    settings_dataset: str | None = "pmt.settings",
    trailing_zeros: Literal["keep", "drop"] | None = None,
) -> tuple[Batch, list[Notice]]:
    """Read the shots of one ARTIQ result file.

    Args:
        path: The HDF5 file.
        model: The experiment that was run.
        counts_dataset: The dataset of photon counts. Its last axis is the detector if the model has several.
            Negative or NaN counts at the end of a row are left out, with a warning. If each scan point has
            its own dataset, such as raw/0 and raw/1, give the name before the number, "raw".
        settings_dataset: The dataset of setting indices, which covers the leading axes of the counts. With
            None, row i of the counts holds the shots of setting i.
        trailing_zeros: Whether to "keep" zeros at the end of a row as dark shots, or "drop" them as never
            filled in. Needed only if there are suspiciously many.

    Returns:
        The checked batch, and warnings of what was left out.

    Raises:
        InputError: If a dataset is missing or does not suit the model, or `trailing_zeros` is needed.
    """
    counts, settings = counts_dataset, settings_dataset
    arrays = hdf5_arrays(Path(path), None)
    datasets = {
        name.removeprefix("datasets/"): array
        for name, array in arrays.items()
        if name.startswith("datasets/")
    }
    notices: list[Notice] = []
    try:
        points = [] if counts in datasets else scan_points(datasets, counts)
        read = _scan_points if points else _one_array
        batches, places, missing = [], 0, 0
        for name, photons, labels in read(datasets, counts, settings, model, notices):
            unfilled = _unfilled(photons, model, trailing_zeros, name)
            # Checked in the file's own shape, so that an error gives the index that the user would look up.
            shown = np.where(unfilled[..., np.newaxis], 0, photons)
            count_column(name, shown[..., 0] if len(model.detectors) == 1 else shown)
            setting = np.broadcast_to(labels.T, photons.shape[-2::-1]).T
            batches.append({"setting": setting[~unfilled], "photons": photons[~unfilled]})
            places, missing = places + unfilled.size, missing + int(unfilled.sum())
        if missing == places:
            raise InputError(f"{counts!r} holds no shots")
        batch = model.check({name: np.concatenate([each[name] for each in batches]) for name in batches[0]})
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if missing:
        message = f"{missing:,} of the {places:,} places in {counts!r} were never filled in"
        notices.append(Notice("unfilled", f"{message}, and were left out: did the run end early?"))
    return batch, [Notice(notice.code, f"{path}: {notice.message}") for notice in notices]


def _one_array(
    datasets: Mapping[str, Array], counts: str, settings: str | None, model: Ions, notices: list[Notice]
) -> Iterator[Part]:
    """The counts, where one dataset has all of them."""
    photons = _by_detector(_load(datasets, counts, "counts_dataset"), counts, len(model.detectors))
    series = [name for name, array in datasets.items() if array.shape and stem(name) == stem(counts)]
    if len(series) > 1:
        unread = sum(math.prod(datasets[name].shape) for name in series if name != counts)
        message = (
            f"only {counts!r} was read, of the {len(series)} datasets {listing(series)}, which leaves out "
            f"{unread:,} numbers. If there is one for each scan point, give the name before the number as "
            "`counts_dataset`."
        )
        notices.append(Notice("unused_data", message))
    if settings is None or (settings not in datasets and len(model.settings) == 1):
        yield counts, photons, _row_settings(photons, counts, model)
    else:
        labels = _load(datasets, settings, "settings_dataset")
        yield counts, photons, _aligned(labels, photons.shape[:-1], f"{counts!r} and {settings!r}", notices)


def _scan_points(
    datasets: Mapping[str, Array], counts: str, settings: str | None, model: Ions, notices: list[Notice]
) -> Iterator[Part]:
    """The counts, where each scan point has a numbered dataset. They may differ in length."""
    names = scan_points(datasets, counts)
    if sum(math.prod(datasets[name].shape) for name in names) > MAX_VALUES:
        raise InputError(f"the datasets of {counts!r} hold more than {MAX_VALUES:,} values")
    if settings is None:
        labels = np.arange(len(names))
        if len(names) != len(model.settings):
            raise InputError(
                f"{counts!r} has {len(names):,} numbered datasets, but the experiment has "
                f"{len(model.settings):,} settings. Give each one's setting with `settings_dataset`"
            )
    else:
        labels = _load(datasets, settings, "settings_dataset")
        labels = _aligned(labels, (len(names),), f"{counts!r} and {settings!r}", notices)
    for index, name in enumerate(names):
        photons = _point(_load(datasets, name, "counts_dataset"), name, len(model.detectors))
        yield name, photons, labels[index : index + 1]


def _point(counts: NDArray[Any], name: str, detectors: int) -> NDArray[Any]:
    """One scan point's counts as (shots, detectors). Programs save them with either axis first."""
    if counts.ndim == 1 and detectors == 1:
        return counts[:, np.newaxis]
    if counts.ndim != 2 or detectors not in counts.shape:
        raise InputError(
            f"{name!r} has shape {counts.shape}, but must be one point's shots for {detectors} detector(s)"
        )
    if counts.shape == (detectors, detectors) and detectors > 1:
        raise InputError(f"{name!r} has shape {counts.shape}, so either axis could be the detectors")
    return counts if counts.shape[1] == detectors else counts.T


def _load(datasets: Mapping[str, Array], name: str, option: str) -> NDArray[Any]:
    if name not in datasets:
        is_default = name in ("pmt.counts", "pmt.settings")
        advice = f"give `{option}`, from:" if is_default else f"`{option}` must be one of"
        by_row = "; if row i of the counts, or their dataset i, is setting i, give `settings_dataset=None`"
        needs_settings = option == "settings_dataset" or "pmt.settings" not in datasets
        raise InputError(
            f"no dataset of numbers is named {name!r}; {advice} {choices(datasets)}{by_row * needs_settings}"
        )
    shape = datasets[name].shape
    if not shape or math.prod(max(size, 1) for size in shape) > MAX_VALUES:
        raise InputError(f"{name!r} must be an array of at most {MAX_VALUES:,} values, not of shape {shape}")
    if 0 in shape:
        raise InputError(f"{name!r} is empty")
    values = datasets[name].read(())
    if values.dtype.kind == "c":
        raise InputError(f"{name!r} must hold whole numbers, not complex ones")
    return values


def _by_detector(counts: NDArray[Any], name: str, detectors: int) -> NDArray[Any]:
    if detectors == 1:
        return counts[..., np.newaxis]
    if counts.ndim < 2 or counts.shape[-1] != detectors:
        raise InputError(
            f"{name!r} has shape {counts.shape}, but its last axis must be the {detectors} detectors"
        )
    return counts


def _row_settings(photons: NDArray[Any], name: str, model: Ions) -> NDArray[Any]:
    if len(model.settings) == 1:
        return np.zeros(len(photons), np.int64)
    if photons.ndim < 3:
        raise InputError(f"with no settings dataset, {name!r} needs a row of shots for each setting")
    if len(photons) > len(model.settings):
        raise InputError(
            f"{name!r} has {len(photons):,} rows, but there are only {len(model.settings):,} settings"
        )
    return np.arange(len(photons))


def _aligned(labels: NDArray[Any], shape: tuple[int, ...], names: str, notices: list[Notice]) -> NDArray[Any]:
    """The settings of shots of this `shape`, without a last one whose counts were never stored."""
    if len(labels) == shape[0] + 1:
        labels = labels[:-1]
        message = (
            f"{names} differ in length by one. That is harmless if the run ended between a setting and its "
            "counts; but if it skipped some counts, all later ones have the wrong setting"
        )
        notices.append(Notice("out_of_step", message))
    if labels.shape != shape[: labels.ndim]:
        raise InputError(f"{names} are out of step: shots of shape {shape}, and settings of {labels.shape}")
    return labels


def _unfilled(photons: NDArray[Any], model: Ions, trailing_zeros: str | None, name: str) -> Mask:
    """Which shots are preallocated values."""
    if trailing_zeros not in ("keep", "drop", None):
        raise InputError(f'`trailing_zeros` is "keep" or "drop", not {trailing_zeros!r:.40}')
    marked = ~(photons >= 0).all(axis=-1)
    placeholders = _trailing(np.asarray(marked))
    # An array that was preallocated with something else has only true zeros.
    if placeholders.any() or trailing_zeros == "keep":
        return placeholders
    zeros = np.asarray((photons == 0).all(axis=-1))
    tails = _trailing(zeros)
    if trailing_zeros == "drop":
        return tails
    longest = int(max(tails.sum(axis=-1).max(), _trailing(zeros.ravel()).sum()))
    log_chance = sum(
        readout.log_probabilities([0], len(ions)).max()
        for readout, ions in zip(model.readout, model.detectors, strict=True)
    )
    rows = zeros.size // zeros.shape[-1]
    if longest >= _SUSPECT_ZEROS or (longest and longest * log_chance < math.log(_SUSPECT_CHANCE / rows)):
        raise InputError(
            f"{name!r}, or a row of it, ends in {longest:,} shots of zero photons, as an array does that was "
            'preallocated and not filled. Give `trailing_zeros="drop"` if so, or `trailing_zeros="keep"` '
            "if they are dark shots"
        )
    return placeholders


def _trailing(mask: Mask) -> Mask:
    """The unbroken run of True at the end of each row."""
    return np.asarray(np.logical_and.accumulate(mask[..., ::-1], axis=-1)[..., ::-1])
