"""`tomo-daq demo`: simulator, driver, service and view, joined as they are in a lab."""

import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from tomo_daq.cli.options import Output, Solving, positive
from tomo_daq.cli.report import live_interval, report
from tomo_daq.io.file_command import load_target
from tomo_daq.io.terminal import progress, say

if TYPE_CHECKING:
    from tomo_daq.models.base import Model
    from tomo_daq.stream import Client, Sender
    from tomo_daq_drivers.digitizer.base import HomodyneDigitizer
    from tomo_daq_drivers.source import ShotSource

CAT, CUTOFF, EFFICIENCY = "cat:1.8:odd", 14, 0.85
SQUEEZED = "squeezed:0.6"
FRAME_SECONDS = 0.2
MIN_SHOTS = 1500
"""Enough shots to fix a state: more than one round of all settings, or one scan of all phases."""


@dataclass(frozen=True)
class Rig:
    """A driver that is connected to its simulator."""

    name: str
    description: str
    state: str
    source: "ShotSource"
    uncalibrated: "Model"
    """A model of the right kind and size, against which options can be checked at once."""
    calibrate: Callable[[], None] = lambda: None


def _calibrate(scope: "HomodyneDigitizer", vacuum_shots: int) -> None:
    with progress("Calibrating") as update:
        update("temporal mode and dark noise")
        scope.calibrate()
        # The error of the shot-noise scale limits the fidelity, so that record is the longest.
        update("shot noise")
        scope.calibration_shots(vacuum_shots)
        scope.calibrate_vacuum()
    say(f"Calibrated: clearance {scope.clearance():.1f} dB, efficiency {scope.efficiency():.3f}")


@contextmanager
def _homodyne(seed: int) -> Iterator[Rig]:
    from tomo_daq.measurements.homodyne.model import Homodyne
    from tomo_daq_drivers import LeCroyHomodyne
    from tomo_daq_simulators.lecroy import SimulatedLeCroy

    with SimulatedLeCroy("demo_bench", state=CAT, efficiency=EFFICIENCY, seed=seed) as bench:
        bench.trigger_rate(100_000)
        shutters = {"signal_shutter": bench.signal_shutter, "lo_shutter": bench.lo_shutter}
        with closing(LeCroyHomodyne("demo_scope", bench.address, bench.port, **shutters)) as scope:  # type: ignore[arg-type]
            scope.cutoff(CUTOFF)
            scope.optical_efficiency(EFFICIENCY)
            calibrate = partial(_calibrate, scope, vacuum_shots=80_000)
            description = f"a cat state ({CAT}) behind {1 - EFFICIENCY:.0%} loss, on a LeCroy oscilloscope"
            yield Rig("Simulated cat state", description, CAT, scope, Homodyne(cutoff=CUTOFF), calibrate)


@contextmanager
def _squeezing(seed: int) -> Iterator[Rig]:
    from tomo_daq.measurements.homodyne.model import Homodyne
    from tomo_daq_drivers import GenericHomodyne
    from tomo_daq_simulators.digitizer import SimulatedDigitizer

    # Each call records 30 ms without a gap, which is a little more than one period of the triangle.
    with SimulatedDigitizer(
        "demo_bench", state=SQUEEZED, efficiency=EFFICIENCY, seed=seed, sample_rate=10e6, records=3000
    ) as bench:
        bench.continuous(True)
        bench.scan_shape("triangle")
        scope = GenericHomodyne(
            "demo_scope",
            bench.read_traces,
            sample_rate=bench.sample_rate(),
            signal_shutter=bench.signal_shutter,
            lo_shutter=bench.lo_shutter,
        )
        with closing(scope):
            scope.phase_mode("recover")
            scope.samples_per_shot(10)
            scope.cutoff(CUTOFF)
            scope.optical_efficiency(EFFICIENCY)
            description = (
                f"a squeezed beam ({SQUEEZED}) behind {1 - EFFICIENCY:.0%} loss, with a triangle on the "
                "piezo and no phase monitor"
            )
            model = Homodyne(cutoff=CUTOFF, phase_mode="recover")
            calibrate = partial(_calibrate, scope, vacuum_shots=500_000)
            yield Rig("Simulated squeezer", description, SQUEEZED, scope, model, calibrate)


@contextmanager
def _ions(seed: int) -> Iterator[Rig]:
    from tomo_daq.measurements.ions.model import Ions
    from tomo_daq.measurements.ions.readout.distributions import PoissonReadout
    from tomo_daq.measurements.ions.schedules import parity_scan, pauli_settings
    from tomo_daq_drivers import ArtiqPMT
    from tomo_daq_simulators.artiq import SimulatedArtiq

    # The Pauli settings fix the whole state. The scan adds the parity curve, which turns three times.
    settings = [*pauli_settings(3), *parity_scan(15)[1:]]
    readout = PoissonReadout(bright_mean=12, dark_mean=1)
    model = Ions(ions=3, settings=settings, detectors="each", readout=readout)
    with (
        SimulatedArtiq("demo_trap", experiment=model, state="ghz", seed=seed, block=20) as trap,
        closing(ArtiqPMT("demo_pmt", trap.address, trap.port, experiment=model)) as pmt,
    ):
        yield Rig(
            "Simulated GHZ state", "three ions in a GHZ state, counted by an ARTIQ master", "ghz", pmt, model
        )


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
    kind: Annotated[
        Literal["homodyne", "squeezing", "ions"], typer.Argument(help="The experiment.", metavar="KIND")
    ] = "homodyne",
    seconds: Annotated[
        float, typer.Option(help="Acquire for this long.", metavar="S", callback=positive)
    ] = 10.0,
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

    KIND is homodyne (a heralded cat state), squeezing (a continuous beam with no phase monitor) or ions.
    The fidelity is to the simulated state, unless --target names another.
    """
    with ExitStack() as stack:
        with progress("Starting") as update:
            update("the simulator and its driver")
            from tomo_daq.stream import Client, Sender, private_service

            rigs = {"homodyne": _homodyne, "squeezing": _squeezing, "ions": _ions}
            rig = stack.enter_context(rigs[kind](seed))
            target = load_target(output.target or rig.state, rig.uncalibrated)
            update("the service")
            service = stack.enter_context(private_service(runs or tempfile.mkdtemp(prefix="tomo-daq-demo-")))
            if not no_view:
                from tomo_daq.view import live_view

                update("the view")
                view = stack.enter_context(live_view(service.endpoint, port=port))
        say(f"Simulating {rig.description}")
        if not no_view:
            say(f"Live view: {view.url}")
        rig.calibrate()

        client = stack.enter_context(Client(service.endpoint))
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
            raise
        _conclude(run, service.runs, output)


def _conclude(run: "Sender", folder: Path, output: Output) -> None:
    from tomo_daq.runs.folder import find_run

    try:
        if run.shots:
            with progress("Finishing the estimate"):
                estimate = run.estimate(intervals=output.level, anytime=output.anytime or None)
            report(estimate, output)
    finally:
        say(f"The run, with {run.stored:,} shots, is kept in\n  {find_run(folder, run.id)}")
