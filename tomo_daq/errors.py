"""What the product raises, and what it warns of."""

from dataclasses import dataclass


class TomoError(Exception):
    """The base class of the errors that tomo-daq raises. The message names the cause."""


class InputError(TomoError, ValueError):
    """Data, a file or an option that cannot be used. Nothing has been changed."""


class InstrumentError(TomoError, RuntimeError):
    """An instrument failed, refused a setting or sent something unusable."""


class StreamError(TomoError, RuntimeError):
    """The service could not be reached, refused a message or could not store it."""


@dataclass(frozen=True)
class Notice:
    """A warning that travels with an estimate.

    Attributes:
        code: A short name that programs can rely on, such as "drift".
        message: What was seen and what to do about it. Its wording may change.
    """

    code: str
    message: str

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"
