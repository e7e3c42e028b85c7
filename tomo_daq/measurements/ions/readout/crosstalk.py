"""The shares of a bright ion's light that reach the detectors of other ions: their checks and calibration.

Each readout describes its detector while the ions of all other detectors are dark. While an ion of detector h
is bright, detector g also counts crosstalk[g][h] x (bright_mean - dark_mean of detector h) photons a gate.
"""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.ions.readout.distributions import HistogramReadout, Readout

Shares = tuple[tuple[float, ...], ...]
Groups = Sequence[Sequence[int]]


def crosstalk_matrix(value: Any, detectors: Groups, ions: int) -> Shares:
    """The checked matrix from itself, or from one share for neighbouring ions. It is () if all are zero."""
    size = len(detectors)
    if isinstance(value, Real):
        if value and size != ions:
            raise InputError(
                'one number needs a detector for each ion (detectors = "each"); otherwise give a matrix'
            )
        value = [
            [value if abs(here[0] - there[0]) == 1 else 0.0 for there in detectors] for here in detectors
        ]
    try:
        shares = np.array(value)
    except ValueError:
        shares = np.array(None)
    if shares.shape == (0,):
        return ()
    if shares.shape != (size, size) or shares.dtype.kind not in "iuf":
        raise InputError(
            f"give one number, or a {size} x {size} matrix with a row and a column for each detector, "
            f"not {value!r:.60}"
        )
    if shares.diagonal().any():
        raise InputError("the diagonal must be 0, since a detector's own light is in its readout")
    # Within this limit every pattern has means of its own, so the counts fix as much of the state as before.
    if not ((shares >= 0).all() and (shares.sum(axis=0) < 1).all()):
        raise InputError(
            "shares are fractions from 0 up, such as 0.05 for 5%, and all other detectors together must get "
            "less of an ion's light than its own does"
        )
    return tuple(map(tuple, shares.astype(float).tolist())) if shares.any() else ()


def require_modelled(shares: Shares, readouts: Sequence[Readout], pauses: set[int]) -> None:
    """Raise `InputError` for crosstalk that this model would get wrong.

    `pauses` has the numbers of detections after which some setting applies a pulse.
    """
    for here, there in np.argwhere(shares).tolist():
        if any(min(here, there) < pause <= max(here, there) for pause in pauses):
            raise InputError(
                f"crosstalk: detectors {here} and {there} cannot share light, since a pulse comes between "
                "their detections"
            )
    if any(isinstance(readout, HistogramReadout) for readout in readouts):
        raise InputError(
            "crosstalk: a histogram readout does not say how more light would change its counts: use the "
            'kind "poisson" or "decay"'
        )


def contrasts(readouts: Sequence[Any]) -> Vector:
    """The photons in a gate that one bright ion adds to each of these detectors, if it is their own."""
    return np.array([each.bright_mean - each.dark_mean for each in readouts])


def without_stray_light(
    readouts: Sequence[Readout], shares: Shares, detectors: Groups, lit: Sequence[int]
) -> list[Readout]:
    """The readouts, with other ions' light taken off the `bright_mean` of the detectors in `lit`.

    Those were calibrated with the ions of every detector bright at once.
    """
    sizes, stray = np.array([len(group) for group in detectors]), np.zeros((len(detectors),) * 2)
    stray[list(lit)] = (np.array(shares) * sizes / sizes[:, None])[list(lit)]
    own = np.linalg.solve(np.eye(len(sizes)) + stray, contrasts(readouts))
    result: list[Any] = list(readouts)
    for detector in np.flatnonzero(stray.any(axis=1)):
        if own[detector] <= 0:
            raise InputError(
                f"crosstalk: it gives detector {detector} more light than its bright reference has"
            )
        result[detector] = result[detector].replace(bright_mean=result[detector].dark_mean + own[detector])
    return result
