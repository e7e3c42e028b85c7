"""The JSON data file of the Kwiat lab's program, which names the state of each qubit in each measurement."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Matrix, Vector
from tomo_daq.io.tables.base import listing, quote
from tomo_daq.measurements.qubits.files.data_file import QubitFile
from tomo_daq.measurements.qubits.files.entries import Entries
from tomo_daq.measurements.qubits.files.layouts.complex_numbers import complex_array, real_array
from tomo_daq.measurements.qubits.files.layouts.kwiat_model import (
    MAX_QUBITS,
    Projections,
    kwiat_entries,
    refuse_crosstalk,
    report_accidentals,
)

_DEFAULT_STATES = {"H": [1, 0], "V": [0, 1], "D": [1, 1], "A": [1, -1], "R": [1, "1j"], "L": [1, "-1j"]}
_JSON_FIELDS = {
    *("n_qubits", "n_detectors_per_qubit", "n_measurements_per_qubit", "measurement_states", "data"),
    *("coincidence_window", "crosstalk", "relative_efficiency"),
    *("basis", "counts", "integration_time", "relative_intensity", "detectors_used"),
}


def has_named_states(file: QubitFile) -> bool:
    data = file.document.get("data") if isinstance(file.document, dict) else None
    first = data[0] if isinstance(data, list) and data else None
    return isinstance(first, dict) and "basis" in first and isinstance(first.get("counts"), list)


def _states(file: QubitFile) -> dict[str, Matrix]:
    states = file.document.get("measurement_states", _DEFAULT_STATES)
    if states is _DEFAULT_STATES:
        file.notes.append("with no measurement_states, R is (H + iV)/√2, as in that program")
    kets = {
        name: complex_array(f"{file.path}, state {quote(name)}", ket)
        for name, ket in (states.items() if isinstance(states, dict) else ())
    }
    if not kets or any(ket.shape != (2,) for ket in kets.values()):
        raise InputError(f"{file.path}: measurement_states must give two amplitudes for each name")
    return kets


def _pair_efficiency(place: str, table: Vector | None, entry: dict[str, Any]) -> float:
    if table is None or not np.ptp(table):
        return 1.0
    used = real_array(
        f"{place}, detectors_used", complex_array(place, entry.get("detectors_used", []))
    ).reshape(-1)
    if len(used) != table.ndim or (used >= table.shape).any() or (used % 1).any():
        raise InputError(f"{place}: detectors_used must be the indices of an element of relative_efficiency")
    return float(table[tuple(used.astype(int))])


def json_entries(file: QubitFile) -> Iterator[Entries]:
    """Named states, and an entry of `data` for each projector, whether a qubit has one detector or two."""
    document, states = file.document, _states(file)

    def field(name: str, default: Any) -> Matrix:
        return complex_array(
            f"{file.path}, {name}", default if document.get(name) is None else document[name]
        )

    if (qubits := document.get("n_qubits", 1)) not in range(1, MAX_QUBITS + 1):
        raise InputError(f"{file.path}: n_qubits must be from 1 to {MAX_QUBITS}")
    qubits = int(qubits)
    refuse_crosstalk(file, field("crosstalk", [[1]]))
    table = real_array(f"{file.path}, relative_efficiency", field("relative_efficiency", 1))
    if table.size and np.ptp(table) and document.get("n_detectors_per_qubit", 1) == 1:
        file.warn("unused_data", "relative_efficiency is not used, since it is for two detectors a qubit.")
        table = np.ones(1)
    rows, fields = [], set(document)
    for number, entry in enumerate(document["data"], 1):
        place = f"{file.path}, measurement {number}"
        basis = entry.get("basis") if isinstance(entry, dict) else None
        if (
            not isinstance(basis, list)
            or len(basis) != qubits
            or not all(str(name) in states for name in basis)
        ):
            raise InputError(f"{place}: its basis must list {qubits} of the states {listing(list(states))}")
        counts = real_array(
            f"{place}, counts", complex_array(f"{place}, counts", entry.get("counts", []))
        ).reshape(-1)
        # The singles come first, then any lower coincidences, and last that of all qubits.
        if len(counts) not in (1, min(qubits + 1, 2**qubits - 1), 2**qubits - 1):
            raise InputError(f"{place}: it has {len(counts)} counts, but needs 1 or {2**qubits - 1}")
        if ("relative_intensity" in entry) != ("relative_intensity" in document["data"][0]):
            raise InputError(f"{place}: only some of the measurements have a relative_intensity")
        time, intensity = (
            real_array(f"{place}, {name}", complex_array(f"{place}, {name}", entry.get(name, 1)), 1)[0]
            for name in ("integration_time", "relative_intensity")
        )
        singles = counts[:qubits] if len(counts) > 1 else np.zeros(qubits)
        efficiency = _pair_efficiency(place, table if table.size else None, entry)
        rows.append(
            ([states[str(name)] for name in basis], counts[-1], singles, time, intensity, efficiency, number)
        )
        fields |= set(entry)
    kets, counts, singles, times, intensities, efficiencies, numbers = map(np.array, zip(*rows, strict=True))
    data = Projections(kets, counts, singles, times, intensities, efficiencies, numbers)
    file.notes.append("read as the Kwiat lab's JSON")
    yield kwiat_entries(file, data)
    window = real_array(f"{file.path}, coincidence_window", field("coincidence_window", 0)).max(initial=0)
    report_accidentals(file, data, window, False)
    if unknown := sorted(fields - _JSON_FIELDS):
        file.warn("unused_data", f"the unknown field(s) {listing(unknown)} are not used.")
