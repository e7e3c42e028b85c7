"""The same homodyne shots, written in each format that has a reader of its own."""

import gzip

import numpy as np
from numpy.testing import assert_allclose
from scipy.io import savemat

from tomo_daq.io.tables.base import TableFormat
from tomo_daq.measurements.homodyne.files.tables import read_homodyne

_rng = np.random.default_rng(5)
PHASE, X = _rng.uniform(0, 6.28, 60).round(4), _rng.normal(0, 0.7, 60).round(3)
DEGREES = np.degrees(PHASE)
ROWS = list(zip(PHASE.tolist(), X.tolist(), strict=True))


def assert_shots(path, rows=slice(None), **form):
    """The file gives these rows of the shots. Returns the reader, for its notes and warnings."""
    shots = read_homodyne(path, form=TableFormat(**form))
    found = shots.columns()
    assert_allclose(found["phase"], PHASE[rows], atol=1e-12)
    assert_allclose(found["quadrature"], X[rows], atol=1e-12)
    return shots


def lines(rows, separator=",", decimal="."):
    return "".join(separator.join(str(cell).replace(".", decimal) for cell in row) + "\n" for row in rows)


def labview(separator="\t", decimal=".", segments=1):
    end = ["***End_of_Header***", ""]
    rows = [
        ["LabVIEW Measurement", ""],
        ["Separator", "Tab"],
        ["Decimal_Separator", "."],
        ["X_Columns", "One"],
        end,
    ]
    for part in np.array_split(np.arange(len(X)), segments):
        rows += [["", ""], ["Channels", 2, "", ""], ["Samples", len(part), len(part), ""]]
        rows += [["Y_Unit_Label", "deg", "", ""], ["Delta_X", 0.5, 0.5, ""], end]
        rows += [["X_Value", "phase", "quadrature", "Comment"]]
        rows += [[i / 2, DEGREES[i], X[i], *["relocked"] * int(i == 3)] for i in part]
    return lines(rows, separator, decimal)


def origin(separator="\t", decimal="."):
    heading = [["Phase", "Quadrature"], ["deg", "counts"], ["LO scan", ""], ["", "cat état"]]
    return lines([*heading, *zip(DEGREES, X, strict=True)], separator, decimal)


def transposed(separator=",", decimal="."):
    return lines([["quadrature", *X], ["phase/°", *DEGREES]], separator, decimal)


def mathematica():
    return "{" + ",\n ".join(f"{{{phase}, {x}}}" for phase, x in ROWS) + "}\n"


def write_workbook(path, **sheets):
    from openpyxl import Workbook

    book = Workbook()
    book.remove(book.active)
    for name, rows in (sheets or {"data": [("phase", "quadrature"), *ROWS]}).items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def write_parquet(path, **columns):
    import pyarrow
    from pyarrow.parquet import write_table

    write_table(pyarrow.table(columns or {"x": X, "phase": PHASE, "who": ['a\t"b" # c'] * len(X)}), path, 25)


def write_tdms(path):
    from nptdms import ChannelObject, TdmsWriter

    with TdmsWriter(str(path)) as writer:
        for part in (slice(25), slice(25, None)):
            phase = ChannelObject("run", "phase", DEGREES[part], {"unit_string": "deg"})
            writer.write_segment([phase, ChannelObject("run", "quadrature", X[part])])


WRITERS = {
    "workbook": write_workbook,
    "parquet": write_parquet,
    "tdms": write_tdms,
    "matlab": lambda path: savemat(path, {"run": {"theta": PHASE, "x": X}}, appendmat=False),
    "gzip": lambda path: path.write_bytes(gzip.compress(lines([("phase", "x"), *ROWS]).encode(), mtime=0)),
    "labview": lambda path: path.write_text(labview(segments=3), encoding="utf-8"),
    "origin": lambda path: path.write_text(origin(), encoding="utf-8"),
    "transposed": lambda path: path.write_text(transposed(), encoding="utf-8"),
    "mathematica": lambda path: path.write_text(mathematica(), encoding="utf-8"),
}
