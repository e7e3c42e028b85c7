"""Claims such as "fidelity > 0.5", and what an interval says of them."""

import math
import re
from dataclasses import dataclass
from typing import Literal, Self

from tomo_daq.analysis.uncertainty.profile import Interval
from tomo_daq.errors import InputError

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_CLAIM = re.compile(rf"\s*([\w:,]+|W\(0, ?0\))\s*([<>])\s*({_NUMBER})(?:\s*/\s*({_NUMBER}))?\s*")
MAX_LENGTH = 200
"""Characters in a claim."""


@dataclass(frozen=True)
class Verdict:
    """What the data say of a claim. In an `if`, it counts as true only if the claim is certified.

    Attributes:
        claim: Such as "fidelity > 0.5".
        outcome: "certified" if the whole interval agrees with the claim, "refuted" if none of it does, and
            otherwise "undecided".
        interval: The anytime interval of the claim's figure.
        confidence: The level of that interval, between 0 and 1.
    """

    claim: str
    outcome: Literal["certified", "refuted", "undecided"]
    interval: Interval
    confidence: float

    def __bool__(self) -> bool:
        return self.outcome == "certified"

    def __str__(self) -> str:
        return f"the claim {self.claim} is {self.outcome.upper()} at {100 * self.confidence:g}% confidence"


@dataclass(frozen=True)
class Claim:
    """The statement that a `figure` lies `above` a `bound`, or else below it."""

    figure: str
    above: bool
    bound: float

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a claim such as "fidelity > 1/2" or "wigner_origin < 0". Raises `InputError` if it is none."""
        match = _CLAIM.fullmatch(text) if isinstance(text, str) and len(text) <= MAX_LENGTH else None
        if match is None:
            raise InputError(
                "`claim` must be the name of a figure, then > or <, then a number, such as "
                f'"fidelity > 0.5" or "wigner_origin < 0", not {text!r:.60}'
            )
        name, sign, numerator, denominator = match.groups("1")
        if not float(denominator) or not math.isfinite(bound := float(numerator) / float(denominator)):
            raise InputError(f"`claim` must compare with a finite number, not {text!r:.60}")
        return cls("wigner_origin" if name.startswith("W(") else name, sign == ">", bound)

    def verdict(self, interval: Interval, confidence: float) -> Verdict:
        """Judge the claim by its figure's anytime `interval`, whose level is `confidence`."""
        agree = [end > self.bound if self.above else end < self.bound for end in interval]
        if all(agree):
            return Verdict(str(self), "certified", interval, confidence)
        # An end that is NaN agrees with nothing, but must not count against the claim.
        unsure = any(agree) or any(map(math.isnan, interval))
        return Verdict(str(self), "undecided" if unsure else "refuted", interval, confidence)

    def __str__(self) -> str:
        return f"{self.figure} {'>' if self.above else '<'} {self.bound:.12g}"
