"""What the simulated instruments share."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, Self

from qcodes.instrument import Instrument
from qcodes.parameters import Parameter


def whole(number: Any) -> int:
    """`number` as an `int`. A sweep's 3.0 is one, even with a rounding error; 3.5, NaN and True are not."""
    if isinstance(number, bool) or not isinstance(number, Real) or not (float(number) + 1e-6) % 1 < 2e-6:
        raise TypeError(f"{number!r} is not a whole number")
    return round(float(number))


class WholeKnob(Parameter):
    """A knob that holds an `int`, and can be swept."""

    def validate(self, value: Any) -> None:
        """Raise unless `value` is a whole number that the knob's validator accepts."""
        super().validate(whole(value))

    def get_ramp_values(self, value: Any, step: Any = None) -> Sequence[int]:
        """The values that the knob passes through when it is set."""
        return list(map(whole, super().get_ramp_values(value, step)))


class SimulatedInstrument(Instrument):
    """A QCoDeS instrument that closes at the end of a `with` block."""

    def get_idn(self) -> dict[str, str | None]:
        """Return the identification that QCoDeS puts in a snapshot."""
        return {"vendor": "tomo-daq", "model": type(self).__name__, "serial": None, "firmware": None}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
