"""Batches to a service over ZeroMQ, and estimates back."""

from tomo_daq.stream.client.sender import Sender
from tomo_daq.stream.client.viewer import Client, Snapshot
from tomo_daq.stream.protocol.messages import RunInfo
from tomo_daq.stream.protocol.refit import Refit
from tomo_daq.stream.service.subprocess_service import PrivateService, private_service
from tomo_daq.stream.stored import StoredRuns

__all__ = [
    "Client",
    "PrivateService",
    "Refit",
    "RunInfo",
    "Sender",
    "Snapshot",
    "StoredRuns",
    "private_service",
]
