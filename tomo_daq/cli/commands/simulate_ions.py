"""`tomo-daq simulate artiq` and `tomo-daq simulate nidaqmx`."""

import time
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from tomo_daq.cli.options import positive

if TYPE_CHECKING:
    from tomo_daq_simulators.ions.instrument import SimulatedTrap

Port = Annotated[int, typer.Option(min=0, max=65535, help="Where to listen; 0 takes a free port.")]


@dataclass(frozen=True)
class Trap:
    experiment: Annotated[
        Path | None,
        typer.Option(help="A TOML description. Default: a parity scan of two ions.", metavar="FILE"),
    ] = None
    state: Annotated[
        str, typer.Option(help="ghz, w, a letter of 0 1 + - r l for each ion, or a .npy file.")
    ] = "ghz"
    rate: Annotated[float, typer.Option(help="Shots per second.", callback=positive)] = 5000.0
    seed: Annotated[int | None, typer.Option(min=0, help="Makes the shots repeatable.")] = None
    bench_port: Annotated[
        int, typer.Option(min=0, max=65535, help="For the trap's own parameters; 0 takes a free port.")
    ] = 0

    def keywords(self) -> dict[str, Any]:
        from tomo_daq.io.tables.array_files import load_npy
        from tomo_daq.measurements.ions.files.experiment import load_experiment

        return {
            "experiment": None if self.experiment is None else load_experiment(self.experiment),
            "state": load_npy(Path(self.state)) if self.state.lower().endswith(".npy") else self.state,
            "shot_rate": self.rate,
            "seed": self.seed,
        }


def simulate_artiq(
    trap: Trap,
    port: Port = 3250,
    version: Annotated[
        int, typer.Option(min=8, max=9, help="The ARTIQ release whose encoding to speak.")
    ] = 9,
    layout: Annotated[
        Literal["blocks", "shots", "array"], typer.Option(help="Append blocks or shots, or fill in an array.")
    ] = "blocks",
    git: Annotated[
        bool,
        typer.Option("--git", help="Keep the experiment in a Git repository, so that runs need repo_rev."),
    ] = False,
) -> None:
    """Serve a simulated ARTIQ master on an ion trap, on loopback, until Ctrl+C."""
    from tomo_daq_simulators.artiq import SimulatedArtiq

    with SimulatedArtiq(port=port, version=version, layout=layout, git=git, **trap.keywords()) as simulator:
        _serve(f"ARTIQ {version} master", simulator, trap.bench_port)


def simulate_nidaqmx(trap: Trap, port: Port = 31763) -> None:
    """Serve a simulated NI-DAQmx counter on an ion trap, on loopback, until Ctrl+C."""
    from tomo_daq_simulators.nidaqmx import SimulatedNIDaq

    with SimulatedNIDaq(port=port, **trap.keywords()) as simulator:
        _serve("NI-DAQmx counter", simulator, trap.bench_port)


def _serve(what: str, simulator: "SimulatedTrap", bench_port: int) -> None:
    from tomo_daq_simulators.lecroy.server import SingleClientServer
    from tomo_daq_simulators.remote_bench import answer_requests

    with (
        closing(SingleClientServer(bench_port, partial(answer_requests, simulator))) as knobs,
        suppress(KeyboardInterrupt),
    ):
        print(
            f"Simulated {what} ready on {simulator.address}:{simulator.port} (bench port {knobs.port})",
            flush=True,
        )
        while True:
            time.sleep(3600)
