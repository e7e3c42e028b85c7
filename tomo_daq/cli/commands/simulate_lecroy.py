"""`tomo-daq simulate lecroy`."""

import time
from contextlib import closing, suppress
from functools import partial
from typing import Annotated

import typer


def simulate_lecroy(
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The oscilloscope's; 0 takes a free one.")
    ] = 1861,
    bench_port: Annotated[
        int, typer.Option(min=0, max=65535, help="For the shutters, phase and state; 0 takes a free one.")
    ] = 0,
    state: Annotated[str, typer.Option(help="fock:1, coherent:1+1j, squeezed:0.5:0.3, ...")] = "cat:1.8:odd",
    efficiency: Annotated[float, typer.Option(help="Of the optics, before electronic noise.")] = 0.85,
    seed: Annotated[int | None, typer.Option(min=0, help="Makes the shots repeatable.")] = None,
) -> None:
    """Serve a simulated LeCroy oscilloscope on a homodyne bench, on loopback, until Ctrl+C."""
    from tomo_daq_simulators.lecroy import SimulatedLeCroy
    from tomo_daq_simulators.lecroy.server import SingleClientServer
    from tomo_daq_simulators.remote_bench import answer_requests

    with (
        SimulatedLeCroy(port=port, state=state, efficiency=efficiency, seed=seed) as bench,
        closing(SingleClientServer(bench_port, partial(answer_requests, bench))) as knobs,
        suppress(KeyboardInterrupt),
    ):
        print(f"Simulated LeCroy ready on {bench.address}:{bench.port} (bench port {knobs.port})", flush=True)
        while True:
            time.sleep(3600)
