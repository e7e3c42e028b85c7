"""The checks on a new run. The sender makes them too, so that a mistake shows before anything is sent."""

from tomo_daq.analysis.targets import target_state
from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.estimation.options import SolverOptions
from tomo_daq.models.base import Model
from tomo_daq.models.registry import parse_model
from tomo_daq.stream.protocol.limits import MAX_DIMENSION
from tomo_daq.stream.protocol.messages import Open, Refused


def check_opening(opening: Open, arrays: Batch) -> Model:
    """The run's model, if the run can be estimated as asked; otherwise `InputError` or `Refused`."""
    model = parse_model(opening.model)
    if model.dimension > MAX_DIMENSION:
        raise Refused(
            "limit",
            f"the model has dimension {model.dimension}, and a stream takes at most {MAX_DIMENSION}:"
            " use `reconstruct` on a file",
        )
    SolverOptions(**opening.settings.solving())
    if set(arrays) - {"target"}:
        raise InputError("the only array that can open a run is its target")
    if (target := arrays.get("target", opening.settings.target)) is not None:
        target_state(target, model)
    return model
