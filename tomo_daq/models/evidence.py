"""What the checks of an estimate are given, and what they give back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from tomo_daq.errors import Notice
from tomo_daq.estimation.likelihood import Batch, Statistics
from tomo_daq.estimation.result import Fit

Check: TypeAlias = Callable[[], Notice | list[Notice] | None]
"""Returns the warnings that it finds. If it raises, the estimate gets the warning `unchecked`."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """The data and the fit. The two functions do their work when first called, and only once."""

    statistics: Statistics
    fit: Fit
    sample: Callable[[], Batch]
    """Gives about 33,000 shots from all over the run, in order, with their numbers in the column `shot`."""
    fixed: Callable[[], int]
    """Gives the number of the state's parameters on which the data depend."""
