"""Every kind of model, for reading one from a message or a run file."""

from typing import Annotated, Any

from pydantic import Field, TypeAdapter, ValidationError

from tomo_daq.errors import InputError
from tomo_daq.measurements.homodyne.model import Homodyne
from tomo_daq.measurements.ions import Ions
from tomo_daq.measurements.povm.model import Povm
from tomo_daq.measurements.qubits.model import Pauli
from tomo_daq.models.base import Model, explain

AnyModel = Annotated[Homodyne | Ions | Pauli | Povm, Field(discriminator="kind")]

_ADAPTER: TypeAdapter[AnyModel] = TypeAdapter(AnyModel)


def parse_model(description: Any) -> Model:
    """The model that `model.model_dump(mode="json")` described."""
    try:
        return _ADAPTER.validate_python(description)
    except ValidationError as error:
        raise InputError(f"not a valid model: {explain(error)}") from None
