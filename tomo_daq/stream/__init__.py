"""Batches to a service over ZeroMQ, and estimates back."""

from tomo_daq.stream.client import Client, Snapshot
from tomo_daq.stream.messages import RunInfo
from tomo_daq.stream.private import PrivateService, private_service
from tomo_daq.stream.sender import Sender

__all__ = ["Client", "PrivateService", "RunInfo", "Sender", "Snapshot", "private_service"]
