"""The pulses and detections of an experiment, from plain values."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from math import pi
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError

MAX_IONS = 8
MAX_PHASES = 10_000


@dataclass(frozen=True)
class AnalysisPulse:
    """A rotation by `angle` about the axis (cos phase, sin phase, 0), after `after` detections."""

    angle: float
    phase: float
    ions: tuple[int, ...]
    after: int


@dataclass(frozen=True)
class AnalysisSetting:
    """A unitary on all ions, if any, and then pulses."""

    unitary: NDArray[np.complex128] | None
    pulses: tuple[AnalysisPulse, ...]


@dataclass(frozen=True)
class PulseSequence:
    """An experiment's settings. `detectors` lists the ions behind each count, in order of detection."""

    ions: int
    settings: tuple[AnalysisSetting, ...]
    detectors: tuple[tuple[int, ...], ...]
    bright_state: int
    readout: tuple[Mapping[str, Any], ...]
    crosstalk: Any = 0.0


def read_sequence(experiment: Any) -> PulseSequence:
    """Read the pulses from an `Ions` model, or from a mapping with its fields or with a `schedule`."""
    values = experiment.model_dump(mode="json") if hasattr(experiment, "model_dump") else experiment
    try:
        values = _with_schedule(dict(values))
        ions = _size(values)
        groups = values.get("detectors", "all")
        if isinstance(groups, str):
            groups = {"all": [range(ions)], "each": [[ion] for ion in range(ions)]}[groups]
        detectors = tuple(_ions(group, ions) for group in groups)
        settings = tuple(_setting(setting, ions) for setting in values["settings"])
        readout = values.get("readout", {})
        readout = [readout] * len(detectors) if isinstance(readout, Mapping) else readout
        if not settings or not detectors or len(readout) != len(detectors):
            raise ValueError("it needs a setting, a detector, and one readout for all detectors or for each")
        bright_state, crosstalk = int(values.get("bright_state", 0)), values.get("crosstalk", 0.0)
        return PulseSequence(ions, settings, detectors, bright_state, tuple(map(dict, readout)), crosstalk)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            "a simulated experiment is an Ions model, or a mapping with `ions` and a `schedule` or "
            f"`settings`, with angles in radians ({type(error).__name__}: {error})"
        ) from None


def _size(values: Mapping[str, Any]) -> int:
    if values["ions"] not in range(1, MAX_IONS + 1):
        raise ValueError(f"the number of ions must be from 1 to {MAX_IONS}")
    return int(values["ions"])


def _with_schedule(values: dict[str, Any]) -> dict[str, Any]:
    """Put the settings of a named schedule before any others."""
    if (schedule := values.get("schedule")) is None:
        return values
    options = {"kind": schedule} if isinstance(schedule, str) else dict(schedule)
    kind, phases = options.pop("kind"), options.pop("phases", 8)
    if kind == "purification":
        values |= {"ions": 4, "detectors": [[0, 1], [2, 3]]}
        options = {"ions": [2, 3], "after": 1}
    if kind == "pauli":
        # A quarter turn about -y takes +x to +z, and one about +x takes +y there.
        axes = product((-pi / 2, 0.0, None), repeat=_size(values))
        lists = [[{"phase": f, "ions": [ion]} for ion, f in enumerate(row) if f is not None] for row in axes]
    elif kind in ("parity", "purification"):
        if isinstance(phases, int) and phases <= MAX_PHASES:
            phases = np.linspace(0, 2 * pi, phases, endpoint=False)
        lists = [[], *([{"phase": phase, **options}] for phase in phases)]
    else:
        raise ValueError(f"the schedule is parity, pauli or purification, not {kind!r}")
    settings = [{"pulses": [{"angle": pi / 2, **pulse} for pulse in pulses]} for pulses in lists]
    return values | {"settings": [*settings, *values.get("settings", ())]}


def _ions(group: Any, ions: int) -> tuple[int, ...]:
    if not set(group) <= set(range(ions)):
        raise ValueError(f"ions are numbered 0 to {ions - 1}, not {list(group)}")
    return tuple(map(int, group))


def _setting(values: Mapping[str, Any], ions: int) -> AnalysisSetting:
    _refuse_others(values, "name", "unitary", "pulses")
    unitary = values.get("unitary")
    if isinstance(unitary, Mapping):
        unitary = np.array(unitary["real"]) + 1j * np.array(unitary["imag"])
    if unitary is not None:
        unitary = np.asarray(unitary, dtype=complex).reshape(2**ions, 2**ions)
    return AnalysisSetting(unitary, tuple(_pulse(pulse, ions) for pulse in values.get("pulses", ())))


def _pulse(values: Mapping[str, Any], ions: int) -> AnalysisPulse:
    _refuse_others(values, "angle", "phase", "ions", "after")
    targets = _ions(values.get("ions") or range(ions), ions)
    return AnalysisPulse(
        float(values["angle"]), float(values.get("phase", 0)), targets, int(values.get("after", 0))
    )


def _refuse_others(values: Mapping[str, Any], *known: str) -> None:
    if others := values.keys() - set(known):
        raise ValueError(f"unknown keys {sorted(others)}")
