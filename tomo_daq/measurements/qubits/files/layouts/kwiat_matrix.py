"""The matrix of the Kwiat lab's program, written as `tomo_input=[[...]]` or as a table of complex numbers."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Matrix, Vector
from tomo_daq.io.tables.base import listing, quote
from tomo_daq.io.tables.cells import COMMENT, is_blank
from tomo_daq.io.text import read_text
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

MAX_BYTES = 2**23
_SHAPES = {
    **{3 * qubits + 2: (qubits, 1) for qubits in range(1, MAX_QUBITS + 1)},
    **{2**qubits + 4 * qubits + 1: (qubits, 2) for qubits in range(1, MAX_QUBITS + 1)},
}
"""By the number of columns of the matrix: the qubits, and the detectors for each."""

_ASSIGNMENT = re.compile(
    r"""^[ \t]*(?:conf[ \t]*\[[ \t]*['"](\w+)['"][ \t]*\]|(?:conf\.)?(\w+))[ \t]*=""", re.MULTILINE
)
_OF_THEIR_FIT = {
    *("bellstate", "doerrorestimation", "usederivative", "rhostart", "beta", "method", "dodriftcorrection"),
    *("ftol", "xtol", "gtol", "maxfev", "nmeasurementsperqubit"),
}
"""Settings that steer only that program's own fit and output."""


def _text(file: QubitFile) -> str:
    if len(text := read_text(file.path)) > MAX_BYTES:
        raise InputError(f"{file.path}: larger than {MAX_BYTES // 2**20} MB, the limit for this layout")
    return COMMENT.sub("", "".join(text.split("\n", file.form.skip_lines)[file.form.skip_lines :]))


def _matrix(file: QubitFile, rows: list[list[str]]) -> Matrix:
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]) or len(row) not in _SHAPES:
            raise InputError(
                f"{file.path}, measurement {number}: it has {len(row)} values. On n qubits every row needs "
                f"3n + 2, or 2^n + 4n + 1 with two detectors a qubit, for n up to {MAX_QUBITS}"
            )
    if not rows:
        raise InputError(f"{file.path}: tomo_input has no rows")
    return np.array(
        [complex_array(f"{file.path}, measurement {number}", row) for number, row in enumerate(rows, 1)]
    )


def _projections(file: QubitFile, matrix: Matrix, intensities: Vector, efficiencies: Vector) -> Projections:
    """The columns are the time, the singles, the coincidences, and two amplitudes for each qubit."""
    rows, (qubits, detectors) = len(matrix), _SHAPES[matrix.shape[1]]
    outcomes = np.array(list(itertools.product(range(detectors), repeat=qubits)))
    numbers = real_array(f"{file.path}, times and counts", matrix[:, : -2 * qubits])
    first = matrix[:, -2 * qubits :].reshape(rows, qubits, 2)
    # A qubit's second detector sees the orthogonal state. The singles list all first detectors first.
    kets = np.stack([first, first[..., ::-1].conj() * [1, -1]], axis=1)
    singles = numbers[:, 1 : 1 + detectors * qubits].reshape(rows, detectors, qubits)
    return Projections(
        kets=kets[:, outcomes, np.arange(qubits)].reshape(-1, qubits, 2),
        counts=numbers[:, 1 + detectors * qubits :].reshape(-1),
        singles=singles[:, outcomes, np.arange(qubits)].reshape(-1, qubits),
        times=numbers[:, 0].repeat(len(outcomes)),
        intensities=intensities.repeat(len(outcomes)),
        efficiencies=np.resize(efficiencies, rows * len(outcomes)),
        measurement=np.arange(1, rows + 1).repeat(len(outcomes)),
        simultaneous=len(outcomes),
    )


def _cells(line: str) -> list[str]:
    separator = next((mark for mark in "\t;,|" if mark in line.strip()), None)
    cells = line.strip().rstrip(";,|").split(separator)
    return [cell if separator == "," else cell.replace(",", ".") for cell in cells]


def _is_title(line: str) -> bool:
    """Whether a line has words and no complex number, so that it cannot be a damaged row."""
    return re.match(r"\W*[^\W\d]{2}", line) is not None and not re.search(r"\d[ij]\b", line)


def has_complex_cells(file: QubitFile) -> bool:
    rows = [_cells(line) for line in itertools.dropwhile(_is_title, file.first_lines)]
    if not rows or len(rows[0]) not in _SHAPES or not re.fullmatch(r"[-+\d\s.eEij()\"]+", "".join(rows[0])):
        return False
    return any(re.search(r"\d[ij]|[ij]\d", cell) for row in rows for cell in row)


def cell_entries(file: QubitFile) -> Iterator[Entries]:
    """The matrix alone, with a line for each row."""
    lines = [line for line in _text(file).split("\n") if not is_blank(line)]
    if titles := list(itertools.takewhile(_is_title, lines)):
        file.notes.append(f"title {listing(titles)} skipped")
    matrix = _matrix(file, [_cells(line) for line in lines[len(titles) :]])
    data = _projections(file, matrix, np.ones(len(matrix)), np.ones(1))
    file.notes.append("read as the Kwiat lab's matrix: time, singles, coincidences, and each qubit's state")
    yield kwiat_entries(file, data)
    report_accidentals(file, data, 0, False)


def _names(text: str) -> list[str]:
    return [(match[1] or match[2]).lower() for match in _ASSIGNMENT.finditer(text)]


def has_tomo_input(file: QubitFile) -> bool:
    return "tomo_input" in file.head and "tomo_input" in _names(file.head)


def has_only_settings(file: QubitFile) -> bool:
    return bool(file.first_lines) and all(re.match(r"\s*conf[\[.]", line) for line in file.first_lines[:2])


def _rows(place: str, value: str) -> list[list[str]]:
    """The cells within each innermost pair of brackets."""
    if value.count("[") != value.count("]"):
        raise InputError(f"{place}: its brackets do not close, so the file may have been cut short")
    innermost = r"\[([^\[\]]*)\]"
    if rest := re.sub(r"(np|numpy)\.array|dtype\s*=\s*[\w.]+|[\s\[\](),;]", "", re.sub(innermost, "", value)):
        raise InputError(f"{place}: {quote(rest)} stands outside the rows; only lists of numbers can be read")
    return [row.strip(", \n").split("," if "," in row else None) for row in re.findall(innermost, value)]


def _assignments(file: QubitFile) -> dict[str, str]:
    """The text of each value, by its name in small letters."""
    title, *parts = _ASSIGNMENT.split(_text(file))
    fields: dict[str, str] = {}
    for quoted, plain, value in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        name = (quoted or plain).lower()
        if name in fields:
            raise InputError(f"{file.path}: {quote(name)} is set twice; keep one measurement in a file")
        fields[name] = re.sub("#.*", "", value).strip().strip(";'\"")
    if "tomo_input" not in fields:
        raise InputError(f"{file.path}: `skip_lines` passes over tomo_input")
    if title.strip():
        file.notes.append(f"title {quote(title.strip())} skipped")
    return fields


def assignment_entries(file: QubitFile) -> Iterator[Entries]:
    """A data file or an eval file: `tomo_input`, and perhaps `intensity` and the settings in `conf`."""
    fields = _assignments(file)

    def take(name: str, default: Any) -> Matrix:
        place, value = f"{file.path}, {name}", fields.pop(name, "-1")
        return complex_array(
            place, default if value == "-1" else _rows(place, value) if "[" in value else value
        )

    matrix = _matrix(file, _rows(f"{file.path}, tomo_input", fields.pop("tomo_input")))
    qubits, detectors = _SHAPES[matrix.shape[1]]
    for name, value in (("nqubits", qubits), ("ndetectors", detectors)):
        if take(name, value).reshape(-1).tolist() != [value]:
            raise InputError(f"{file.path}: rows of {matrix.shape[1]} values need {name} to be {value}")
    for name in ("crosstalk", "ctalk"):
        refuse_crosstalk(file, take(name, [[1]]))
    intensities = real_array(f"{file.path}, intensity", take("intensity", [1] * len(matrix)), len(matrix))
    efficiencies = real_array(f"{file.path}, efficiency", take("efficiency", 1)).reshape(-1)
    if not efficiencies.size or not np.ptp(efficiencies):
        efficiencies = np.ones(1)
    elif detectors == 1:
        file.warn("unused_data", "the efficiencies are not used, since they are for two detectors a qubit.")
        efficiencies = np.ones(1)
    elif efficiencies.size != 2**qubits:
        raise InputError(f"{file.path}, efficiency: there are {efficiencies.size} values, not {2**qubits}")
    window = real_array(f"{file.path}, window", take("window", 0)).max(initial=0)
    asked_for = fields.pop("doaccidentalcorrection", "0").lower() not in ("0", "no", "n", "false", "f")
    data = _projections(file, matrix, intensities, efficiencies)
    file.notes.append(f"read as the Kwiat lab's tomo_input, with {detectors} detector(s) a qubit")
    yield kwiat_entries(file, data)
    report_accidentals(file, data, window, asked_for)
    if theirs := sorted(fields.keys() & _OF_THEIR_FIT):
        file.notes.append(f"{listing(theirs)} steer only that program's own fit, and are not used")
    if unknown := sorted(fields.keys() - _OF_THEIR_FIT):
        file.warn("unused_data", f"the unknown field(s) {listing(unknown)} are not used.")
