"""How often the 95% intervals hold the truth, beside the plain likelihood-ratio interval."""

from collections.abc import Iterator

from benchmarks.harness import Row
from tests.support import scenarios
from tests.support.coverage import coverage
from tomo_daq import Homodyne
from tomo_daq.analysis.figures import spoken
from tomo_daq_simulators import states

RUNS = 400


def run(runs: int = RUNS) -> Iterator[Row]:
    of_light = ["fidelity", "wigner_origin", "mean_photon_number"]
    pure = scenarios.light(states.fock(1), Homodyne(cutoff=10), 5000, "fock:1")
    w_state = scenarios.pauli_counts(scenarios.noisy("w", 4, 0.9), 100, "w")
    bell = "Bell state of fidelity 0.99, 9,000 shots"
    # The last item is the highest coverage allowed, or None where there is no target.
    cases = [
        ("lossy cat, 10,000 shots", scenarios.lossy_cat(), of_light, 0.99),
        ("98% single photon, 10,000 shots", scenarios.single_photon(), of_light, 1.0),
        (bell, scenarios.bell_pair(), ["fidelity"], 1.0),
        ("four ions, 21,832 shots", scenarios.four_ions(), ["heralded"], 0.99),
        ("pure single photon, 5,000 shots", pure, ["fidelity"], None),
        ("four-qubit W state of fidelity 0.9, 8,100 shots", w_state, ["fidelity"], None),
        (f"{bell}, by bootstrap", scenarios.bell_pair(), ["purity", "concurrence", "negativity"], 1.0),
    ]
    for case, scenario, names, most in cases:
        for name, share, text in coverage(scenario, names, runs):
            figure = "heralded Bell fidelity" if name == "heralded" else spoken(name)
            target = {None: "", 1.0: "92% or more", 0.99: "92% to 99%"}[most]
            yield Row(f"Coverage, {case}: {figure}", text, target, most and 0.92 <= share <= most)
