"""The two users of a service: `Sender` delivers shots, and `Client` reads estimates."""

from tomo_daq.stream.client.sender import Sender
from tomo_daq.stream.client.viewer import Client, Snapshot

__all__ = ["Client", "Sender", "Snapshot"]
