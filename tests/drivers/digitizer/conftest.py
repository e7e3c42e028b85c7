import pytest

from tests.drivers.digitizer.rigs import rig


@pytest.fixture(params=["lecroy", "alazar"])
def kind(request):
    return request.param


@pytest.fixture
def pair(kind):
    with rig(kind) as (bench, digitizer):
        yield bench, digitizer
