"""Tables that hold rates in place of counts. They fix a state, but say nothing of its shot noise."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Batch, Likelihood
from tomo_daq.models.columns import MAX_COUNT, real_column, require, require_names
from tomo_daq.models.counts import CountModel, CountStatistics
from tomo_daq.models.evidence import Check, Evidence
from tomo_daq.models.frozen import ADDED_LATER

NOMINAL_COUNTS = 1e7
"""Rates are scaled to this sum for the fit, so that its precision does not depend on their unit."""

_NO_ERROR_BARS = (
    "rates do not say how many events were counted, so they give no intervals or error bars. "
    "Give the counts, or a table of rates with a column of counting times called duration"
)
_WARNING = Notice(
    "rates",
    "These data are rates with no counting times, so their shot noise is unknown: there are no intervals, "
    "and no test for misfit or drift. The number of shots is only the number of rates above zero, and the "
    f"log-likelihood is that of {NOMINAL_COUNTS:,.0f} events in these proportions.",
)


class CountsOrRates(CountModel):
    """A table of counts that, with `rates`, takes any numbers which are proportional to counts."""

    rates: Annotated[bool, ADDED_LATER] = False

    def __repr_args__(self) -> list[tuple[str | None, Any]]:
        """The fields, without the options that are not in use."""
        return [
            (name, value)
            for name, value in super().__repr_args__()
            if value is not None and value is not False
        ]

    def check(self, columns: Mapping[str, ArrayLike]) -> Batch:
        """The column `counts` as int64, or with `rates` as float64. Raises `InputError` if it is unusable."""
        if not self.rates:
            return super().check(columns)
        require_names(columns, ("counts",))
        rates = real_column("counts", columns["counts"])
        require("counts", rates, (rates >= 0) & (rates < MAX_COUNT), "a rate must be from 0 to 9e15")
        if rates.shape != self.shape:
            raise InputError(f"counts must have shape {self.shape} for this model, not {rates.shape}")
        return {"counts": rates}

    def statistics(self) -> CountStatistics:
        """New statistics, with a table of zeros."""
        return _RateStatistics(self) if self.rates else super().statistics()

    def shots(self, batch: Batch) -> int:
        """The sum of the table or, with `rates`, the number of rates above zero."""
        return int(np.count_nonzero(batch["counts"])) if self.rates else super().shots(batch)

    def require_shot_noise(self) -> None:
        """Raise `InputError` for rates."""
        if self.rates:
            raise InputError(_NO_ERROR_BARS)

    def diagnostics(self, evidence: Evidence, standard: Mapping[str, Check]) -> Mapping[str, Check]:
        """With `rates`, the warning `rates` takes the place of the checks that need the shot noise."""
        if not self.rates:
            return standard
        kept = {code: check for code, check in standard.items() if code not in ("drift", "misfit")}
        return {"rates": lambda: _WARNING, **kept}


class _RateStatistics(CountStatistics):
    def likelihood(self) -> Likelihood:
        nominal = self.counts / (self.counts.sum() or 1) * NOMINAL_COUNTS
        return self.model.likelihood(nominal)
