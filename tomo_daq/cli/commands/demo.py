"""`tomo-daq demo`: simulator, driver, service and view, joined as they are in a lab."""

import os
import shlex
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tomo_daq.cli.demo_rigs import RIGS, Kind
from tomo_daq.cli.options import Output, Solving, positive
from tomo_daq.cli.report import live_interval, report
from tomo_daq.errors import InputError, StreamError
from tomo_daq.io.file_command import load_target
from tomo_daq.io.terminal import progress, say

if TYPE_CHECKING:
    from tomo_daq.stream import Client, Sender
    from tomo_daq.view import LiveView
    from tomo_daq_drivers.source import ShotSource

FRAME_SECONDS = 0.2
MIN_SHOTS = 1500
"""Enough shots to fix a state: more than one round of all settings, or one scan of all phases."""
LAST_FRAME_SECONDS = 30.0
"""The longest wait for an open page to receive the final result, whose intervals may still need work."""
INTERRUPTED_SECONDS = 5.0
"""The same after Ctrl-C, when the user wants the command to end."""


def _acquire(source: "ShotSource", run: "Sender", client: "Client", seconds: float) -> None:
    """Stream for `seconds`, and in any case until the shots fix a state."""
    from tomo_daq.cli.convergence import convergence

    began = time.monotonic()
    with convergence() as show:
        source.start(run)
        try:
            while (elapsed := time.monotonic() - began) < seconds or run.shots < MIN_SHOTS:
                time.sleep(FRAME_SECONDS)
                if not source.acquiring:
                    break
                snapshot = client.snapshot(run.id)
                if snapshot.estimate is not None:
                    show(snapshot.estimate, min(elapsed / seconds, 1), live_interval(snapshot))
        finally:
            source.stop()
        show(run.estimate(), 1)


def demo(
    *,
    kind: Annotated[Kind, typer.Argument(help="The experiment.", metavar="KIND")] = "homodyne",
    seconds: Annotated[
        float, typer.Option(help="Acquire for this long.", metavar="S", callback=positive)
    ] = 10.0,
    browser: Annotated[bool, typer.Option("--open", help="Open the live page in the browser.")] = False,
    hold: Annotated[bool, typer.Option("--hold", help="Keep serving the page until Ctrl-C.")] = False,
    no_view: Annotated[bool, typer.Option("--no-view", help="Do not start the browser view.")] = False,
    port: Annotated[
        int, typer.Option(help="The view's port; 0 takes a free one.", metavar="P", min=0, max=65535)
    ] = 0,
    runs: Annotated[
        Path | None, typer.Option(help="Keep the run here. Default: a temporary folder.", metavar="DIR")
    ] = None,
    seed: Annotated[int, typer.Option(help="Of the simulator.", metavar="N", min=0)] = 0,
    output: Output,
    solving: Solving,
) -> None:
    """Watch an estimate converge on a simulated instrument.

    KIND is homodyne (a heralded cat state), squeezing (a continuous beam with no phase monitor), two-mode
    (two entangled beams) or ions. The fidelity is to the simulated state, unless --target names another. The
    demo ends by itself, and leaves its last result on the page.
    """
    if no_view and (browser or hold):
        raise InputError(f"{'--open' if browser else '--hold'} needs the page, so leave out --no-view")
    with ExitStack() as servers, ExitStack() as instruments:
        with progress("Starting") as update:
            update("the simulator and its driver")
            from tomo_daq.stream import Client, Sender, private_service
            from tomo_daq.view import live_view

            rig = instruments.enter_context(RIGS[kind](seed))
            target = load_target(output.target or rig.state, rig.uncalibrated)
            update("the service and the view")
            folder = runs or tempfile.mkdtemp(prefix="tomo-daq-demo-")
            service = servers.enter_context(private_service(folder))
            view = None if no_view else servers.enter_context(live_view(service, port=port))
        say(f"Simulating {rig.description}")
        if view is not None:
            say(f"Live view: {view.url}")
            if browser:
                view.open()
        rig.calibrate()

        client = servers.enter_context(Client(service.endpoint))
        run = Sender(
            service.endpoint,
            rig.source.measurement_model(),
            name=rig.name,
            **output.comparing(target),
            intervals=output.level if no_view else output.confidence,
            **solving.keywords(),
        )
        try:
            with run:
                _acquire(rig.source, run, client, seconds)
        except KeyboardInterrupt:
            _conclude(run, service.runs, output)
            if view is not None and run.stored:
                view.wait_until_shown(run.id, INTERRUPTED_SECONDS)
            raise
        _conclude(run, service.runs, output)
        if hold and view is not None:
            instruments.close()  # A simulator would go on using the processor.
            _hold(view)
        elif view is not None:
            view.wait_until_shown(run.id, LAST_FRAME_SECONDS)


def _conclude(run: "Sender", folder: Path, output: Output) -> None:
    from tomo_daq.runs.folder import find_run

    try:
        if run.shots:
            with progress("Finishing the estimate"):
                estimate = run.estimate(intervals=output.level, anytime=output.anytime or None)
            report(estimate, output)
    finally:
        file = find_run(folder, run.id)
        if run.stored:
            say(f"To see the result in the browser later, run\n  tomo-daq view {_quoted(file)}")
        say(f"The run, with {run.stored:,} shots, is kept in\n  {file}")


def _quoted(path: Path) -> str:
    """An absolute path as one word for the shell. Both of Windows's shells take double quotes."""
    return f'"{path}"' if os.name == "nt" else shlex.quote(str(path))


def _hold(view: "LiveView") -> None:
    with suppress(KeyboardInterrupt):
        say(f"The page stays at {view.url} until you press Ctrl-C.")
        while view.running:
            time.sleep(FRAME_SECONDS)
        raise StreamError("the page's server has stopped")
