import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.snapshots import snapshot
from tomo_daq import InputError
from tomo_daq.view.contents.sides import Side
from tomo_daq.view.web.downloads import KEPT_FRAMES, DownloadRequest, RecentFrames, file_name


@given(st.lists(st.text()))
def test_a_file_name_is_safe_whatever_the_run_is_called(words):
    name = file_name(words, ".nc")
    assert re.fullmatch(r"tomo(-\w+)*\.nc", name)
    assert name.isprintable()


def test_an_earlier_frame_gives_its_own_estimate_and_a_forgotten_one_gives_none():
    recent, old, new = RecentFrames(), *(Side.of(snapshot(), measured=False) for _ in range(2))
    recent.keep("old", [old])
    recent.keep("new", [new])
    assert recent.find(DownloadRequest(tag="old", suffix=".nc")) is old
    for tag in range(KEPT_FRAMES):
        recent.keep(str(tag), [new])
    with pytest.raises(InputError, match="no longer has"):
        recent.find(DownloadRequest(tag="old", suffix=".nc"))
