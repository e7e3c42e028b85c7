"""A sender or a viewer to be killed: `python -m tests.support.victim sender|viewer ENDPOINT`."""

import sys
import threading

from tests.support.stream_rig import MODEL, numbered
from tomo_daq import Client, Sender


def sender(endpoint):
    """Prints its run's id, then how many shots are acknowledged, and closes when its input ends."""
    done = threading.Event()
    threading.Thread(target=lambda: (sys.stdin.read(), done.set()), daemon=True).start()
    with Sender(endpoint, MODEL, timeout=150) as run:
        run.flush()
        print(run.id, flush=True)
        told = None
        while not done.wait(0.004):
            run.send(**numbered(run.shots, 1000))
            if told != (told := run.stored):
                print(told, flush=True)
    print(run.shots, flush=True)


def viewer(endpoint):
    with Client(endpoint, timeout=150) as client:
        print("ready", flush=True)
        while True:
            for run in client.runs()[-1:]:
                client.snapshot(run.id, after=client.snapshot(run.id), wait=0.2)


if __name__ == "__main__":
    {"sender": sender, "viewer": viewer}[sys.argv[1]](sys.argv[2])
