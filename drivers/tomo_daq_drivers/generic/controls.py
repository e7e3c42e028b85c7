"""Shutters and phase controls that are not QCoDeS parameters: plain functions, and a card held by hand."""

from collections.abc import Callable
from functools import partial
from typing import Any

from qcodes.parameters import Parameter, ParameterBase

from tomo_daq.errors import InstrumentError

Control = ParameterBase | str | Callable[[Any], object] | None
"""A QCoDeS parameter, its name, or a function that takes the new value."""

MANUAL = "manual"
_BEAMS = {"signal_shutter": "the signal beam", "lo_shutter": "the local oscillator"}


def as_parameter(role: str, control: Control) -> ParameterBase | str | None:
    """Return `control` as a digitizer takes it. A shutter that is "manual" asks the user at the keyboard."""
    if control == MANUAL and role in _BEAMS:
        control = partial(_ask_to_move, role)
    if control is None or isinstance(control, ParameterBase | str):
        return control
    function = control
    return Parameter(role, set_cmd=lambda value: function(value))


def _ask_to_move(role: str, is_open: bool) -> None:
    try:
        input(f"{'Unblock' if is_open else 'Block'} {_BEAMS[role]}, then press Enter. ")
    except (EOFError, OSError, NotImplementedError):  # The last is from a notebook that runs unattended.
        raise InstrumentError(
            f'`{role}="{MANUAL}"` needs somebody at the keyboard: calibrate in a terminal or a notebook, '
            "save the calibration, and load it here"
        ) from None
