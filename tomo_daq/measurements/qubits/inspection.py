"""What `tomo-daq inspect` says of files of qubit counts."""

from pathlib import Path
from typing import Any

from tomo_daq.errors import InputError
from tomo_daq.io.advice import Advice, Needed
from tomo_daq.io.tables.base import TableFormat
from tomo_daq.measurements.qubits.files.data_file import ROLES
from tomo_daq.measurements.qubits.files.layouts.known import layout_of
from tomo_daq.measurements.qubits.files.tables import read_qubits

_BIT_ORDER = Needed(
    "ORDER",
    "where qubit 0 stands in the labels: left; right, as in Qiskit; or outcomes-right, if it is the first "
    "letter of a setting but the last bit of an outcome",
)


def advise(path: Path, form: TableFormat) -> Advice:
    """How a file of qubit counts would be read. Raises `InputError` if the file does not look like one."""
    layout = layout_of(path, form)
    if layout and not layout.readable:
        return Advice(layout.description, problem=layout.needs)
    needed: dict[str, Needed] = {}
    stand_ins: dict[str, Any] = {}
    try:
        read_qubits(path, form=form)
    except InputError as error:
        if layout is None:
            raise
        if "`bit_order" in str(error):
            needed, stand_ins = {"bit_order": _BIT_ORDER}, {"bit_order": "left"}
    return Advice(layout.description if layout else "counts", {}, needed, stand_ins, knows=ROLES.knows)
