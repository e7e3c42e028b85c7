import os
import signal
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support.data_folder import find_data_folder
from tests.support.stream_rig import service_in_thread

settings.register_profile(
    "quick", max_examples=40, deadline=None, derandomize=True, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("quick")


def pytest_configure():
    # Test processes run side by side. With several BLAS threads in each, they mostly wait for one another.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A shell starts background jobs with Ctrl-C ignored, and the programs under test would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # A test or an example that opens the live page gets this "browser", which does nothing.
    os.environ["BROWSER"] = f'"{sys.executable}" -c pass %s'


@pytest.fixture(scope="session")
def reference_data():
    """The folder of other people's data, which is not part of this repository."""
    return find_data_folder(os.environ.get("TOMO_DAQ_DATA"), Path(__file__).parents[2] / "shared" / "data")


@pytest.fixture
def runs(tmp_path):
    return tmp_path / "runs"


@pytest.fixture
def endpoint(runs):
    with service_in_thread(runs) as endpoint:
        yield endpoint
