"""Parameters of a lab's other instruments, given as objects or, in a station file, by name."""

from functools import reduce

from qcodes.instrument import Instrument
from qcodes.parameters import ParameterBase

from tomo_daq.errors import InputError


def find_parameter(reference: ParameterBase | str) -> ParameterBase:
    """The parameter itself, or the one named "instrument.parameter" or "instrument.channel.parameter"."""
    if isinstance(reference, ParameterBase):
        return reference
    instrument, *path = str(reference).split(".")
    if not Instrument.exist(instrument):
        raise InputError(f"{reference!r} needs an instrument named {instrument!r}: load that one first")
    try:
        found = reduce(getattr, path, Instrument.find_instrument(instrument))
    except AttributeError:
        found = None
    if not isinstance(found, ParameterBase):
        raise InputError(f"{reference!r} is not a parameter: write instrument.parameter")
    return found
