"""What is kept of photon counts: how often each distinct outcome was seen."""

import copy
import math
from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Batch, Likelihood, Matrix, Vector
from tomo_daq.measurements.ions.description import IonDescription
from tomo_daq.measurements.ions.maps import CountMeasurement, response_matrix, sparse_response
from tomo_daq.measurements.ions.overview import count_histograms, parity_curve
from tomo_daq.measurements.ions.readout.coupled import CoupledDetectors

MAX_OUTCOMES = 2**22
MAX_RESPONSE = 2**26
"""Distinct outcomes times patterns of bright ions."""
WILD = 1e-6
"""A count is wild if fewer of its kind than this were to be expected in the whole run, for any state."""

Tally = tuple[NDArray[np.int64], NDArray[np.int64]]


def _tally(parts: list[Tally]) -> Tally:
    """The distinct rows in sorted order, and the repeats of each."""
    rows, repeats = (np.concatenate(column) for column in zip(*parts, strict=True))
    if len(rows) == 0:
        return rows, repeats
    shape = [int(column.max()) + 1 for column in rows.T]
    if math.prod(shape) < 2**62:
        keys = np.ravel_multi_index(tuple(rows.T), shape)
        order = np.argsort(keys, kind="stable")
        new = np.diff(keys[order]) != 0
    else:
        order = np.lexsort(rows.T[::-1])
        new = np.diff(rows[order], axis=0).any(axis=1)
    starts = np.flatnonzero(np.r_[True, new])
    return rows.take(order[starts], axis=0), np.add.reduceat(repeats[order], starts)


class IonStatistics:
    """A table of distinct (setting, photons) rows. New rows wait in a list, so that adding is cheap."""

    def __init__(self, model: IonDescription) -> None:
        self.model = model
        self.shots = 0
        self._table: Tally = np.empty((0, 1 + len(model.detectors)), np.int64), np.empty(0, np.int64)
        self._waiting: list[Tally] = []
        self._waiting_rows = 0

    def add(self, batch: Batch) -> None:
        rows = np.column_stack([batch["setting"], batch["photons"]])
        repeats = batch.get("repeats", np.ones(len(rows), np.int64))
        self._extend(rows[repeats > 0], repeats[repeats > 0])

    def merge(self, other: Self) -> None:
        self._extend(*other._settled())

    def copy(self) -> Self:
        self._settled()
        twin = copy.copy(self)
        twin._waiting = []
        return twin

    def _extend(self, rows: NDArray[np.int64], repeats: NDArray[np.int64]) -> None:
        limit = min(MAX_OUTCOMES, MAX_RESPONSE // self.model.ideal.pattern_count)
        known = len(self._table[0])
        if self._waiting_rows + len(rows) < min(max(known, 2**14), limit - known):
            self._waiting.append((rows, repeats))
            self._waiting_rows += len(rows) + 1
        else:
            table = _tally([self._table, *self._waiting, (rows, repeats)])
            if len(table[0]) > limit:
                raise InputError(
                    f"these data have more than {limit:,} distinct outcomes, the limit for these detectors: "
                    "use fewer shots, or threshold the counts and use the Pauli model"
                )
            self._table, self._waiting, self._waiting_rows = table, [], 0
        self.shots += int(repeats.sum())

    def _settled(self) -> Tally:
        if self._waiting:
            self._table, self._waiting, self._waiting_rows = _tally([self._table, *self._waiting]), [], 0
        return self._table

    def table(self) -> Batch:
        """The data as a batch with one row for each distinct outcome, in the order of the likelihood."""
        rows, repeats = self._settled()
        return {"setting": rows[:, 0], "photons": rows[:, 1:], "repeats": repeats}

    def setting_shots(self) -> NDArray[np.int64]:
        """The shots of each of the model's settings."""
        table = self.table()
        return np.bincount(table["setting"], table["repeats"], len(self.model.settings)).astype(np.int64)

    def likelihood(self, corrections: Mapping[int, Vector] | None = None) -> Likelihood:
        """The likelihood. `corrections` are added to the `log_table` of some detectors' readouts."""
        table, model = self.table(), self.model
        counts, settings = table["repeats"].astype(np.float64), table["setting"].astype(np.intp)
        build = (
            partial(self._coupled_response, model.coupled) if model.coupled else self._independent_response
        )
        response, constant = build(settings, counts, corrections or {})
        measurement = CountMeasurement(model.ideal, response)
        return Likelihood(measurement, counts, settings, constant, symmetrise=model.symmetry)

    def _independent_response(
        self, settings: NDArray[np.intp], counts: Vector, corrections: Mapping[int, Vector]
    ) -> tuple[sparse.csr_array, float]:
        """The scaled P(outcome | setting, pattern), and the log-likelihood that the scaling takes out."""
        table, model = self.table(), self.model
        factors, constant = [], 0.0
        for detector, (group, readout) in enumerate(zip(model.detectors, model.readout, strict=True)):
            values, index = _distinct(table["photons"][:, detector])
            logs = readout.log_probabilities(values, len(group))
            if detector in corrections:
                logs = logs + corrections[detector].take(values, axis=0, mode="clip")
            peak = logs.max(axis=1)
            factors.append(np.exp(logs - peak[:, None]).take(index, axis=0))
            constant += float(counts @ peak[index])
        return response_matrix(settings, len(model.settings), factors), constant

    def _coupled_response(
        self,
        coupled: CoupledDetectors,
        settings: NDArray[np.intp],
        counts: Vector,
        corrections: Mapping[int, Vector],
    ) -> tuple[sparse.csr_array, float]:
        """The same with crosstalk."""
        photons, peaks = self.table()["photons"], np.empty(len(settings))
        changes = {each: coupled.log_change(each, correction) for each, correction in corrections.items()}

        def block(rows: slice) -> Vector:
            logs = coupled.log_probabilities(photons[rows])
            for detector, change in changes.items():
                logs += change.take(photons[rows, detector], axis=0, mode="clip")
            peaks[rows] = logs.max(axis=1)
            return np.asarray(np.exp(logs - peaks[rows, None]))

        response = sparse_response(settings, len(self.model.settings), self.model.ideal.pattern_count, block)
        return response, float(counts @ peaks)

    def wild(self) -> NDArray[np.bool_]:
        """For each count in `table`, whether no number of bright ions explains it."""
        table, model = self.table(), self.model
        columns = []
        for detector, photons in enumerate(table["photons"].T):
            values, index = _distinct(photons)
            if model.coupled:
                logs = np.log(model.coupled.tables[detector].take(values, axis=0, mode="clip"))
            else:
                logs = model.readout[detector].log_probabilities(values, len(model.detectors[detector]))
            best = logs.max(axis=1)
            columns.append((best < np.log(WILD / max(self.shots, 1)))[index])
        return np.column_stack(columns)

    def warnings(self) -> list[Notice]:
        table, unlikely = self.table(), self.wild()
        if not unlikely.any():
            return []
        wild, example = unlikely.any(axis=1), int(table["photons"][unlikely].max())
        message = (
            f"{table['repeats'][wild].sum():,} of {self.shots:,} shots have a count that no number of bright "
            f"ions explains, such as {example:,} photons. Each weighs no more than any other shot. "
            "Look for stray light or a counter fault; if there are many, calibrate the readout again."
        )
        return [Notice("outlier", message)]

    def overview(self, rho: Matrix) -> dict[str, NDArray[Any]]:
        return count_histograms(self.model, self.table(), rho) | parity_curve(self.model, self.table(), rho)


def _distinct(photons: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.intp]]:
    """Values and an index such that values[index] is `photons`, without a sort where counts are small."""
    if len(photons) and photons.max() < 1024:
        return np.arange(photons.max() + 1), photons
    return np.unique(photons, return_inverse=True)
