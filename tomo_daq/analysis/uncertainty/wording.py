"""What the text, the terminal and the page say about intervals, so that all say the same."""

from collections.abc import Mapping

from tomo_daq.analysis.uncertainty.budget import SHOTS, Shares

ANYTIME = "anytime intervals stay valid however often you look and whenever you stop"
PLAIN = "plain intervals are valid only if the number of shots was fixed without looking at the result"
BOTH = (
    "quote the plain interval only if the number of shots was fixed without looking at the result, "
    "and otherwise the anytime one"
)
ALIGNING = "in alignment mode each interval is valid for one look only, so some of them will miss"
NEGLIGIBLE = 0.005
"""A share of the variance up to this would be written as 0%."""


def calibration_shares(shares: Shares) -> dict[str, float]:
    """The share of each calibration whose error is known and not negligible, largest first."""
    known = {name: share for name, share in shares.items() if name != SHOTS and share and share > NEGLIGIBLE}
    return dict(sorted(known.items(), key=lambda item: -item[1]))


def budget_text(shares: Shares) -> str:
    """Such as "variance: shots 10%, readout 90%". It is empty if no calibration has a share."""
    if not (calibrations := calibration_shares(shares)):
        return ""
    parts = {SHOTS: shares.get(SHOTS) or 0.0} | calibrations
    return "variance: " + ", ".join(f"{name} {share:.0%}" for name, share in parts.items())


def left_out(budget: Mapping[str, Shares]) -> str:
    """Names the calibrations whose error is unknown. It is empty if there are none."""
    names = dict.fromkeys(name for shares in budget.values() for name in shares if shares[name] is None)
    return f"error of the {' and the '.join(names)} unknown, not included" if names else ""
