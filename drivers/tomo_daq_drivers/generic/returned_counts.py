"""Checks on what a lab's function of counts returns. `Tally` then checks the counts one by one."""

import math
from collections import Counter, deque
from typing import Any

from numpy.typing import NDArray

from tomo_daq.errors import InstrumentError
from tomo_daq_drivers.generic.caller import plain_array

_REMEMBERED_CALLS = 100
_CHANCE = 1e-12
"""Counts are taken for an old buffer if new ones would repeat them with less than this probability."""


def checked_counts(returned: object, shots: int, detectors: int) -> NDArray[Any]:
    """Copy what the function returned into an array of shape (shots, detectors).

    Raises:
        InstrumentError: It is not real numbers, with one for each detector in each shot.
    """
    photons = plain_array(returned, "`counts`", masked="counts: every shot needs one", rows="shots")
    if photons.dtype.kind == "b":
        raise InstrumentError(
            "`counts` returned True and False, but must return each shot's photons, with no threshold"
        )
    if photons.dtype.kind not in "iuf":
        raise InstrumentError(f"`counts` must return an array of photon counts, not {returned!r:.80}")
    wanted = (shots,) if detectors == 1 else (shots, detectors)
    if photons.shape not in (wanted, (shots, detectors)):
        raise InstrumentError(
            f"`counts` returned the shape {photons.shape}, but {shots} shot(s) of {detectors} detector(s) "
            f"need {wanted}: {_shape_advice(photons.shape, shots, detectors)}"
        )
    return photons.reshape(shots, detectors)


def _shape_advice(shape: tuple[int, ...], shots: int, detectors: int) -> str:
    if not shape:
        return "return a count for each shot, not their sum or mean"
    if shape == (detectors, shots):
        return "transpose it, so that each shot is a row"
    if len(shape) > 2 or shape[0] == shots or math.prod(shape) == shots * detectors:
        return "each row is one shot, with a column for each of the experiment's `detectors`"
    return "run just the number of `shots` asked for, empty the counter first, and wait for the last gate"


class RepeatCheck:
    """Refuses counts that are those of an earlier call, as from a counter that was not started again."""

    def __init__(self) -> None:
        self._recent: deque[int] = deque(maxlen=_REMEMBERED_CALLS)

    def check(self, photons: NDArray[Any]) -> None:
        """Remember one call's counts, at [shot, detector].

        Raises:
            InstrumentError: They have been seen before, and vary too much for that to be chance.
        """
        fingerprint = hash(photons.tobytes())
        if fingerprint in self._recent and _log_orders(photons) > -math.log(_CHANCE):
            raise InstrumentError(
                f"`counts` returned the same {len(photons)} shots twice, so the sequence probably did not "
                "run: each call must empty the counter, run new shots and wait for them"
            )
        self._recent.append(fingerprint)


def _log_orders(photons: NDArray[Any]) -> float:
    """The logarithm of the number of ways to order these shots, all of which are equally likely.

    Counts that are nearly all zero have few orders, and may well repeat.
    """
    alike = Counter(map(tuple, photons.tolist())).values()
    return math.lgamma(len(photons) + 1) - sum(math.lgamma(times + 1) for times in alike)
