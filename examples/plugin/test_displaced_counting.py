"""The plugin's own tests. They need it installed: `pip install .` in this folder, then `pytest`."""

import json
import time
from collections.abc import Iterator
from contextlib import closing
from http.client import HTTPConnection
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import pytest
from displaced_counting.driver import SimulatedCounter
from displaced_counting.model import DisplacedCounting

from tomo_daq import Sender, live_view, target_state
from tomo_daq.testing import DriverConformance, ModelConformance
from tomo_daq_drivers import LiveEstimator

AMPLITUDE = 0.4 + 0.3j
RINGS = [radius * np.exp(2j * np.pi * step / 13) for radius in (0.6, 1.2) for step in range(13)]
MODEL = DisplacedCounting(
    cutoff=6, displacements=[(0, 0), *((z.real, z.imag) for z in RINGS)], resolved=6, efficiency=0.9
)


@pytest.fixture
def counter() -> Iterator[SimulatedCounter]:
    with closing(SimulatedCounter("counter", MODEL, AMPLITUDE)) as counter:
        yield counter


class TestModel(ModelConformance):
    @pytest.fixture
    def model(self) -> DisplacedCounting:
        return MODEL

    @pytest.fixture
    def state(self) -> np.ndarray:
        return target_state(f"coherent:{AMPLITUDE}", MODEL)

    def simulate(self, model: DisplacedCounting, shots: int, rng: np.random.Generator) -> dict[str, Any]:
        with closing(SimulatedCounter("simulator", model, AMPLITUDE, seed=rng.integers(2**32))) as counter:
            counter.acquire(shots)
            return {"counts": sum(batch["counts"] for batch in counter.last_recording.batches)}


class TestDriver(DriverConformance):
    shots = 20_000

    @pytest.fixture
    def driver(self) -> SimulatedCounter:
        return SimulatedCounter("counter", MODEL, AMPLITUDE)

    @pytest.fixture
    def state(self) -> str:
        return f"coherent:{AMPLITUDE}"


def test_the_page_shows_a_run(counter: SimulatedCounter, tomo_service: Any) -> None:
    with Sender(tomo_service.endpoint, MODEL, target=f"coherent:{AMPLITUDE}") as run:
        counter.stream(run, 20_000)
    fidelity = run.estimate().metrics["fidelity"]
    with live_view(tomo_service.endpoint) as view, closing(HTTPConnection(urlsplit(view.url).netloc)) as page:
        frame: dict[str, Any] = {"status": {"label": ""}}
        while frame["status"]["label"] != "Run completed":
            time.sleep(0.05)
            page.request("GET", "/frame")
            frame = json.load(page.getresponse())
    contents = frame["contents"]
    assert {panel["key"] for panel in contents["panels"]} == {
        "wigner",
        "variance",
        "populations",
        "matrix",
        "history",
    }
    assert float(contents["readings"][0]["text"]) == pytest.approx(fidelity, abs=1e-3)
    assert contents["warnings"] == []


def test_qcodes_reads_its_figures(counter: SimulatedCounter, tomo_service: Any) -> None:
    with closing(LiveEstimator("tomo", tomo_service.endpoint, source=counter)) as tomo:
        tomo.target(f"coherent:{AMPLITUDE}")
        tomo.confidence(0.999)
        tomo.interval_figure("vacuum_probability")
        tomo.interval_width(0.1)
        tomo.acquire(20_000)
        low, high = tomo.vacuum_probability_low(), tomo.vacuum_probability_high()
        assert high - 0.1 <= low < np.exp(-(abs(AMPLITUDE) ** 2)) < high
        assert tomo.vacuum_probability() == pytest.approx(tomo.populations()[0])
        assert tomo.fidelity() > 0.98
        assert tomo.mean_photon_number_low() < abs(AMPLITUDE) ** 2 < tomo.mean_photon_number_high()
        assert tomo.wigner in tomo.columns()
        assert tomo.wigner().max() == pytest.approx(1 / np.pi, abs=0.02)
