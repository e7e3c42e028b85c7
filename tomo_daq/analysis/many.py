"""Reconstruct many data sets, each on its own, through any `concurrent.futures` executor."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.analysis.estimator import OnlineEstimator
from tomo_daq.analysis.parallel import map_in_order
from tomo_daq.errors import InputError
from tomo_daq.models.base import Model

Columns: TypeAlias = Mapping[str, ArrayLike]
Loader: TypeAlias = Callable[[Any], Columns | Iterable[Columns]]


def reconstruct_many(
    model: Model,
    sources: Iterable[Any],
    *,
    load: Loader | None = None,
    executor: Executor | None = None,
    **options: Any,
) -> list[Estimate]:
    """Reconstruct several data sets of one measurement, each on its own.

    Args:
        model: The measurement.
        sources: One item for each data set: a dictionary of columns, a list of such batches, or anything that
            `load` turns into those, such as a file's path.
        load: Reads a source. It runs in the executor's workers, so the data need not be sent to them.
        executor: A `concurrent.futures` executor that runs the fits. None runs them here, one by one.
        **options: The options of `reconstruct`, such as `target`.

    Returns:
        An estimate for each source, in their order.

    Raises:
        InputError: If an option or a source cannot be used. The message says which source.

    Example:
        `reconstruct_many(Homodyne(cutoff=5), ["a.npz", "b.npz"], load=read_homodyne)`
    """
    OnlineEstimator(model, **options)  # refuses bad options before any work is handed out
    if isinstance(sources, str | Mapping):
        raise InputError("sources must be a list, with one item for each data set")
    return list(map_in_order(partial(_reconstruct, model, load, options), enumerate(sources), executor))


def _reconstruct(
    model: Model, load: Loader | None, options: dict[str, Any], task: tuple[int, Any]
) -> Estimate:
    number, source = task
    online = OnlineEstimator(model, **options)
    try:
        data = source if load is None else load(source)
        for batch in data if isinstance(data, Iterable) and not isinstance(data, Mapping) else [data]:
            if not isinstance(batch, Mapping):
                raise InputError("it is not a dictionary of columns: give `load` a function that reads it")
            online.add(**batch)
        estimate = online.update()
        if calibration := getattr(data, "calibration", None):  # as the `Shots` of a file reader have
            estimate = estimate.with_calibration(calibration)
    except InputError as error:
        name = "" if load is None else f" ({source!s:.200})"
        raise InputError(f"source {number}{name}: {error}") from None
    _ = estimate.warnings  # The checks belong to the worker's share of the work.
    return estimate
