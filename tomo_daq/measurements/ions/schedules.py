"""Ready-made settings."""

from collections.abc import Sequence
from itertools import product
from math import pi

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tomo_daq.errors import InputError
from tomo_daq.measurements.ions.description import MAX_SETTINGS
from tomo_daq.measurements.ions.model import Ions
from tomo_daq.measurements.ions.readout.distributions import MAX_IONS, Readout
from tomo_daq.measurements.ions.settings import Pulse, Setting
from tomo_daq.models.columns import real_column, require_equal_lengths

_MAX_RADIANS = 1e6
"""A larger value is no angle, and has too few digits left to be compared to nine decimals."""


def parity_scan(
    phases: int | ArrayLike = 8, *, ions: Sequence[int] | None = None, after: int = 0
) -> list[Setting]:
    """The settings of a parity scan: one with no pulse, and then a pi/2 pulse at each phase.

    More than 2 N evenly spread phases fix the fidelity to any GHZ state of N ions.

    Args:
        phases: A list of phases in radians, or how many to spread evenly over 2 pi.
        ions: The ions that the pulse turns. By default, all.
        after: How many detectors have counted before the pulse.

    Returns:
        The settings. Setting 0 has no pulse, and setting 1 + i has the i-th phase.

    Raises:
        InputError: Unless there are 1 to 9,999 finite phases.

    Example:
        `Ions(ions=2, settings=parity_scan(8), readout=readout)`
    """
    if isinstance(phases, int | np.integer) and 0 < phases < MAX_SETTINGS:
        phases = 2 * pi * np.arange(phases) / phases
    values = real_column("phases", phases)
    if np.ndim(phases) != 1 or not 0 < len(values) < MAX_SETTINGS:
        raise InputError(f"give a list of phases, or a whole number of phases from 1 to {MAX_SETTINGS - 1:,}")
    pulse = Pulse(angle=pi / 2, ions=ions, after=after)
    scan = [
        Setting(pulses=[pulse.replace(phase=phase)], name=f"{phase:.4g} rad") for phase in values.tolist()
    ]
    return [Setting(name="no pulse"), *scan]


def pauli_settings(ions: int) -> list[Setting]:
    """The settings that measure each ion in the X, Y or Z basis, in every combination.

    With a detector for each ion, they fix the whole state. X, Y and Z turn |+>, |+i> and |0> into |0>.

    Args:
        ions: The number of ions, from 1 to 8.

    Returns:
        The 3^ions settings, named and ordered XX..X, XX..Y to ZZ..Z. Ion 0 is the first letter.

    Raises:
        InputError: If `ions` is not a whole number in that range.

    Example:
        `Ions(ions=2, settings=pauli_settings(2), detectors="each", readout=readout)`
    """
    if not isinstance(ions, int | np.integer) or not 1 <= ions <= MAX_IONS:
        raise InputError(f"the number of ions must be from 1 to {MAX_IONS}, not {ions!r:.40}")
    pulses = {
        (ion, letter): Pulse(angle=pi / 2, phase=phase, ions=(ion,))
        for ion in range(ions)
        for letter, phase in (("X", -pi / 2), ("Y", 0.0))
    }
    return [
        Setting(pulses=[pulses[key] for key in enumerate(letters) if key in pulses], name="".join(letters))
        for letters in product("XYZ", repeat=ions)
    ]


def purification_experiment(
    readout: Readout | Sequence[Readout], phases: int | ArrayLike = 8, *, bright_state: int = 0
) -> Ions:
    """The four-ion experiment of Rehacek, Hradil, Knill and Lvovsky, Phys. Rev. A 75, 042108 (2007).

    Ions 0 and 1 are counted together; then ions 2 and 3 get the pulse of a `parity_scan` and are counted
    together. Its setting with no pulse supplies the populations that a Bell fidelity needs.

    Args:
        readout: One readout for both detections, or one for each.
        phases: The scan's phases in radians, or how many to spread evenly over 2 pi.
        bright_state: The qubit state that fluoresces, 0 or 1.

    Returns:
        The model. From its estimate, `conditional_state` gives the purified pair.

    Raises:
        InputError: If `Ions` or `parity_scan` refuses an argument.
    """
    settings = parity_scan(phases, ions=(2, 3), after=1)
    return Ions(
        ions=4, settings=settings, detectors=((0, 1), (2, 3)), readout=readout, bright_state=bright_state
    )


def settings_from_pulses(angle: ArrayLike, phase: ArrayLike) -> tuple[list[Setting], NDArray[np.int64]]:
    """Find the settings of shots that each had one pulse on all ions.

    Values that agree to nine decimals are one setting, as are all phases at angle 0.

    Args:
        angle: Each shot's angle of rotation, in radians.
        phase: Each shot's phase, in radians.

    Returns:
        The settings, sorted by angle and then by phase, and each shot's index among them, which is the
        column `setting` of a batch.

    Raises:
        InputError: If the columns are empty, unequal in length or not finite, or give over 10,000 settings.

    Example:
        `settings_from_pulses([0, 1.57, 1.57], [0, 0.5, 0.5])` gives two settings and the indices [0, 1, 1].
    """
    columns = {"angle": real_column("angle", angle), "phase": real_column("phase", phase)}
    require_equal_lengths(columns)
    for name, column in columns.items():
        if column.ndim != 1 or column.size == 0 or np.abs(column).max() > _MAX_RADIANS:
            raise InputError(f"{name} must have one value for each shot, in radians")
    angles, phases = columns["angle"].round(9), columns["phase"].round(9)
    pulses, setting = np.unique(angles + 1j * np.where(angles == 0, 0, phases), return_inverse=True)
    if len(pulses) > MAX_SETTINGS:
        raise InputError(
            f"angle and phase take {len(pulses):,} different values, and the limit is {MAX_SETTINGS:,}: "
            "give the values that were set, or round them"
        )
    settings = [Setting(pulses=[Pulse(angle=z.real, phase=z.imag)] if z else []) for z in pulses.tolist()]
    return settings, setting.astype(np.int64)
