"""The experiments of `tomo-daq demo`. Each is a simulator with a driver connected to it.

QCoDeS is slow to load, so each one imports what it needs only when it starts.
"""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Literal, TypeAlias

from tomo_daq.io.terminal import progress, say

if TYPE_CHECKING:
    from tomo_daq.models.base import Model
    from tomo_daq_drivers.digitizer.base import HomodyneDigitizer
    from tomo_daq_drivers.source import ShotSource

CAT, CUTOFF, EFFICIENCY = "cat:1.8:odd", 14, 0.85
SQUEEZED = "squeezed:0.6"
ENTANGLED, JOINT_CUTOFF, EFFICIENCIES = "tmsv:0.4", 6, (0.85, 0.8)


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


def _calibrate(scope: "HomodyneDigitizer", vacuum_shots: int, mode: str | list[str] = "auto") -> None:
    with progress("Calibrating") as update:
        update("temporal mode and dark noise")
        scope.calibrate(mode)
        # The error of the shot-noise scale limits the fidelity, so that record is the longest.
        update("shot noise")
        scope.calibration_shots(vacuum_shots)
        scope.calibrate_vacuum()
    for detector in scope.detectors:
        which = "" if detector is scope else f" {detector.short_name}"
        clearance, efficiency = detector.clearance(), detector.efficiency()
        say(f"Calibrated{which}: clearance {clearance:.1f} dB, efficiency {efficiency:.3f}")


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
def _two_modes(seed: int) -> Iterator[Rig]:
    from tomo_daq.measurements.two_mode.model import TwoModeHomodyne
    from tomo_daq_drivers import GenericHomodyne
    from tomo_daq_simulators.two_mode_digitizer import SimulatedTwoModeDigitizer

    # Each call takes 80 ms on the bench's clock, in which the two scans pass every pair of phases.
    with SimulatedTwoModeDigitizer(
        "demo_bench",
        state=ENTANGLED,
        efficiency=EFFICIENCIES,
        seed=seed,
        sample_rate=250e6,
        records=4000,
        samples=50,
        monitors=2,
    ) as bench:
        scope = GenericHomodyne(
            "demo_scope",
            bench.read_traces,
            sample_rate=bench.sample_rate(),
            detectors=2,
            signal_shutter=bench.signal_shutter,
            lo_shutter=bench.lo_shutter,
        )
        with closing(scope):
            scope.cutoff(JOINT_CUTOFF)
            for detector, simulated, efficiency in zip(
                scope.detectors, bench.detectors, EFFICIENCIES, strict=True
            ):
                detector.optical_efficiency(efficiency)
                detector.delay(simulated.delay())
            # The light is so weak that finding its temporal modes well would take a long record.
            modes = [
                f"double-exponential:{each.mode_centre()}:{each.mode_decay()}" for each in bench.detectors
            ]
            losses = " and ".join(f"{1 - each:.0%}" for each in EFFICIENCIES)
            description = f"two-mode squeezed light ({ENTANGLED}) behind {losses} loss, on two detectors"
            calibrate = partial(_calibrate, scope, vacuum_shots=200_000, mode=modes)
            model = TwoModeHomodyne(JOINT_CUTOFF)
            yield Rig("Simulated entangled beams", description, ENTANGLED, scope, model, calibrate)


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


Kind: TypeAlias = Literal["homodyne", "squeezing", "two-mode", "ions"]
RIGS = {"homodyne": _homodyne, "squeezing": _squeezing, "two-mode": _two_modes, "ions": _ions}
"""For each kind, a function that takes the simulator's seed and gives the `Rig` in a `with` block."""
