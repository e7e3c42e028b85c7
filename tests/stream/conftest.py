from contextlib import ExitStack

import pytest
import zmq

from tests.support.stream_rig import Port, ServiceProcess
from tomo_daq import Client


@pytest.fixture
def client(endpoint):
    with Client(endpoint, timeout=90) as client:
        yield client


@pytest.fixture
def vacant():
    """An endpoint on which nothing listens."""
    with Port() as port:
        yield port.endpoint


@pytest.fixture
def service(runs):
    """A service process that has not been started yet."""
    with ServiceProcess(runs) as service:
        yield service


@pytest.fixture
def dealer():
    """Makes bare sockets."""
    with zmq.Context() as context, ExitStack() as stack:

        def connect(endpoint, **options):
            socket = stack.enter_context(context.socket(zmq.DEALER))
            for name, value in ({"linger": 0, "rcvtimeo": 90_000} | options).items():
                setattr(socket, name, value)
            socket.connect(endpoint)
            return socket

        yield connect
