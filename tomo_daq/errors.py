"""What the product raises, and what it warns of."""

from dataclasses import dataclass


class TomoError(Exception):
    """The base of our errors. The message is for the user and names the cause."""


class InputError(TomoError, ValueError):
    """Data, a file or an option that cannot be used. Nothing has been changed."""


class InstrumentError(TomoError, RuntimeError):
    """An instrument failed, refused a setting or sent something unusable."""


class StreamError(TomoError, RuntimeError):
    """The service could not be reached, refused a message or could not store it."""


@dataclass(frozen=True)
class Notice:
    """A warning that travels with an estimate: a stable `code`, and what was seen and what to do."""

    code: str
    message: str

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"
