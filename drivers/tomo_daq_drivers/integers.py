"""Integer settings that can be swept. QCoDeS's sweeps give 3.0, which its own validators refuse."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from qcodes.instrument import Instrument
from qcodes.parameters import Parameter
from qcodes.validators import Enum, Ints, MultiType

ROUNDING = 1e-5
"""How far from an integer the rounding errors of a sweep may leave a value, as in `PermissiveInts`."""


def as_integer(value: Any) -> Any:
    """A whole number of any type as an `int`. Anything else is left as it is, for a validator to judge."""
    if isinstance(value, bool | np.bool_):
        raise TypeError(f"{value!r} is a truth value, and this setting takes a whole number")
    if isinstance(value, float | np.floating) and math.isfinite(value):
        return round(value) if abs(math.remainder(value, 1)) < ROUNDING else value
    return int(value) if isinstance(value, np.integer) else value


class IntegerParameter(Parameter):
    """A parameter that takes 3.0 for 3. The device, the snapshot and later readers all get the `int`."""

    def validate(self, value: Any) -> None:
        """Raise `TypeError` or `ValueError` unless the parameter can be set to `value`."""
        super().validate(as_integer(value))

    def get_ramp_values(self, value: Any, step: Any = None) -> Sequence[Any]:
        """The values that `set` passes on and remembers."""
        return [as_integer(each) for each in super().get_ramp_values(value, step)]


class SweepableInstrument(Instrument):
    """An instrument in which each plain parameter with a validator of integers is an `IntegerParameter`."""

    def add_parameter(self, name: str, parameter_class: Any = None, **kwargs: Any) -> Any:
        """Add a parameter and return it, as for any QCoDeS instrument."""
        if parameter_class in (None, Parameter) and _number_types(kwargs.get("vals")) == {int}:
            parameter_class = IntegerParameter
        return super().add_parameter(name, parameter_class, **kwargs)


def _number_types(validator: object) -> set[type]:
    """The types of number that a validator accepts. It may also accept other values, such as None."""
    if isinstance(validator, MultiType):
        return set().union(*map(_number_types, validator.validators))
    if isinstance(validator, Enum):
        return {type(value) for value in validator.values if isinstance(value, int | float)}
    return {int} if isinstance(validator, Ints) else {float}
