import asyncio
import json
import threading
from contextlib import closing

import pytest

from tests.support.snapshots import snapshot
from tomo_daq import StreamError
from tomo_daq.view.contents.choices import Choices
from tomo_daq.view.web.backend import MAX_WAITING_FILES, Backend
from tomo_daq.view.web.downloads import DownloadRequest


class SlowRefits:
    """Stands in for a client. A refit is refused, but only once `release` is set."""

    def __init__(self):
        self.shown, self.release = snapshot(), threading.Event()

    def runs(self):
        return [self.shown.run]

    def snapshot(self, run_id, refit=None):
        if refit is not None:
            assert self.release.wait(60)
            raise StreamError("too many refits")
        return self.shown

    def close(self):
        pass


def test_slow_refits_and_files_hold_up_no_other_frame_and_too_many_files_are_refused(monkeypatch):
    source = SlowRefits()
    monkeypatch.setattr("tomo_daq.view.web.backend.make_file", lambda *_: source.release.wait(60))

    async def work(backend):
        wanted = DownloadRequest(tag=(await backend.frame(Choices(), [])).tag, suffix=".png")
        files = [asyncio.create_task(backend.download(wanted)) for _ in range(MAX_WAITING_FILES)]
        refit = asyncio.create_task(backend.frame(Choices(target="w"), []))
        await asyncio.sleep(0)
        assert (await backend.frame(Choices(track="purity"), [])).sides
        with pytest.raises(StreamError, match="already making 3 files"):
            await backend.download(wanted)
        assert not any(task.done() for task in (refit, *files))
        source.release.set()
        assert all(await asyncio.gather(*files))
        return json.loads((await refit).text)

    with closing(Backend(source)) as backend:
        refused = asyncio.run(work(backend))
    assert refused["status"] == {"state": "trouble", "label": "Cannot refit", "message": "Too many refits"}
    assert (refused["contents"]["readings"], bool(refused["offer"])) == ([], True)
