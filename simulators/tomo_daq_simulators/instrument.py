"""What the simulated instruments share."""

from typing import Self

from qcodes.instrument import Instrument


class SimulatedInstrument(Instrument):
    """A QCoDeS instrument that closes at the end of a `with` block."""

    def get_idn(self) -> dict[str, str | None]:
        """Return the identification that QCoDeS puts in a snapshot."""
        return {"vendor": "tomo-daq", "model": type(self).__name__, "serial": None, "firmware": None}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
