"""Shutters and phase controls that are not QCoDeS parameters: plain functions, and a card held by hand."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, cast

from qcodes.parameters import Parameter, ParameterBase

from tomo_daq.errors import InputError, InstrumentError
from tomo_daq_drivers.parameters import find_parameter

Control = ParameterBase | str | Callable[[Any], object] | None
"""A QCoDeS parameter, its name, or a function that takes the new value."""

MANUAL = "manual"
_BEAMS = {
    "signal_shutter": ("the signal beam", "both signal beams"),
    "lo_shutter": ("the local oscillator", "both local oscillators"),
}


def as_pair(role: str, controls: Control | Sequence[Control], detectors: int) -> list[Control]:
    """The control of each detector. A single one belongs to the first."""
    if not isinstance(controls, list | tuple):
        return [cast(Control, controls), None][:detectors]
    if len(controls) != detectors:
        raise InputError(f"`{role}` has {len(controls)} entries, but `detectors` is {detectors}")
    return list(controls)


def as_shutter(
    role: str, controls: Control | Sequence[Control], detectors: int
) -> ParameterBase | str | None:
    """One parameter that blocks this beam for every detector, from one control or from one for each."""
    if not isinstance(controls, list | tuple):
        return as_parameter(role, cast(Control, controls), detectors)
    each = [as_parameter(role, control) for control in as_pair(role, controls, detectors)]
    shutters = [shutter for shutter in each if shutter is not None]
    if len(shutters) < detectors or MANUAL in controls:
        raise InputError(
            f'`{role}` must block the beams of both detectors: give two motorised ones, or just "{MANUAL}"'
        )

    def move_all(is_open: bool) -> None:
        for shutter in shutters:
            find_parameter(shutter).set(is_open)

    return as_parameter(role, move_all)


def as_parameter(role: str, control: Control, detectors: int = 1) -> ParameterBase | str | None:
    """Return `control` as a digitizer takes it. A shutter that is "manual" asks the user at the keyboard."""
    if control == MANUAL and role in _BEAMS:
        control = partial(_ask_to_move, role, _BEAMS[role][detectors - 1])
    if control is None or isinstance(control, ParameterBase | str):
        return control
    function = control
    return Parameter(role, set_cmd=lambda value: function(value))


def _ask_to_move(role: str, beam: str, is_open: bool) -> None:
    try:
        input(f"{'Unblock' if is_open else 'Block'} {beam}, then press Enter. ")
    except (EOFError, OSError, NotImplementedError):  # The last is from a notebook that runs unattended.
        raise InstrumentError(
            f'`{role}="{MANUAL}"` needs somebody at the keyboard: calibrate in a terminal or a notebook, '
            "save the calibration, and load it here"
        ) from None
