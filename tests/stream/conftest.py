import queue
import threading
from contextlib import ExitStack, contextmanager

import pytest
import zmq

from tests.stream.rig import Port, ServiceProcess
from tomo_daq import Client
from tomo_daq.stream.service import Service


@contextmanager
def service_in_thread(runs, listen="tcp://127.0.0.1:*", **options):
    """Quicker to start than a process, and within reach of monkeypatch."""
    ready = queue.Queue()

    def serve():
        with Service(listen, runs, **options) as service:
            ready.put(service)
            service.run()

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    service = ready.get(timeout=60)
    try:
        yield service.endpoint
    finally:
        service.stop()
        thread.join()


@pytest.fixture
def runs(tmp_path):
    return tmp_path / "runs"


@pytest.fixture
def endpoint(runs):
    with service_in_thread(runs) as endpoint:
        yield endpoint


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
