"""The checks on a new run. The sender makes them too, so that a mistake shows before anything is sent."""

from pydantic import ValidationError

from tomo_daq.analysis.targets import free_target, target_state
from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.estimation.options import SolverOptions
from tomo_daq.models.base import Model
from tomo_daq.models.frozen import explain
from tomo_daq.models.registry import model_class, parse_model
from tomo_daq.runs.reader import RunFile
from tomo_daq.stream.protocol.limits import MAX_DIMENSION
from tomo_daq.stream.protocol.messages import Open, Refused, Settings


def missing_plugin(kind: str) -> str:
    """For the service: a message if it cannot load the measurement `kind`, and otherwise an empty string."""
    try:
        model_class(kind)
    except InputError as error:
        return f"the service lacks the plugin for this run. On the service's side, {error}"
    return ""


def stored_settings(run: RunFile) -> Settings:
    """The settings in a run's file. Raises `InputError` if they are damaged."""
    try:
        return Settings.model_validate(run.settings)
    except ValidationError as error:
        raise InputError(f"{run.path}: its settings are damaged ({explain(error)})") from None


def validate_run(open_record: Open, arrays: Batch) -> Model:
    """Return the model of a new run. Raise `InputError` or `Refused` if it cannot be estimated as asked."""
    model = parse_model(open_record.model)
    if model.dimension > MAX_DIMENSION:
        raise Refused(
            "limit",
            f"the model has dimension {model.dimension}, and a stream takes at most {MAX_DIMENSION}:"
            " use `reconstruct` on a file",
        )
    SolverOptions(**open_record.settings.solving())
    if set(arrays) - {"target"}:
        raise InputError("the only array that can open a run is its target")
    target = arrays.get("target", open_record.settings.target)
    state = None if target is None else target_state(target, model)
    free_target(state, model, open_record.settings.best_phase)
    return model
