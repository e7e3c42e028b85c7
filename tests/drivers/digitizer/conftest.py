import pytest


@pytest.fixture(params=["lecroy", "alazar"])
def kind(request):
    return request.param


@pytest.fixture
def pair(rig, kind):
    return rig(kind)
