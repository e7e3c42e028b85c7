"""The process of one refit.

Its parent first sends the run's path and the refit. From then on it sends how far the run has got, and is
answered with the refit's state, or with no frames if there is no news. The process ends with the pipe.
"""

import logging
import os
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import IO

from tomo_daq.stream.protocol.messages import Runs
from tomo_daq.stream.protocol.refit import Refit
from tomo_daq.stream.protocol.wire import decode_reply, encode
from tomo_daq.stream.service.feed import RunSource
from tomo_daq.stream.service.refits.pipe import read_frames, write_frames
from tomo_daq.stream.service.run_estimation import RunEstimation

ANSWER_SECONDS = 0.25
"""The longest wait for news before answering."""


def serve(requests: IO[bytes], answers: IO[bytes]) -> None:
    path, refit = read_frames(requests)
    source = RunSource(Path(os.fsdecode(path)), Refit.model_validate_json(refit), onlooker=True)
    news, estimation, sent = threading.Event(), None, None
    try:
        while True:
            message, _ = decode_reply(read_frames(requests))
            assert isinstance(message, Runs)
            (run,) = message.runs
            estimation = estimation or RunEstimation(source, run, news.set)
            estimation.follower.advance(run.shots, run.window)
            news.wait(ANSWER_SECONDS)
            news.clear()
            estimation.refresh_intervals(run)
            state, arrays = estimation.latest_state(run)
            told = (state.serial, state.run.problem, run.shots, run.outcome)
            write_frames(answers, [] if told == sent else encode(state, arrays))
            sent = told
    finally:
        if estimation is not None:
            estimation.stop()
            estimation.join(time.monotonic() + 1)


if __name__ == "__main__":
    logging.basicConfig(format="tomo-daq refit: %(message)s")
    # Work on copies of the pipes. A plugin's `print` then cannot end up in an answer, and on Windows no
    # thread is blocked on descriptor 0, which would hang any import that loads a DLL.
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    with suppress(EOFError, OSError):
        serve(*pipes)
    os._exit(0)
