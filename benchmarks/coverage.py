"""How often the 95% intervals hold the truth, beside the plain likelihood-ratio interval."""

from collections.abc import Iterator

from benchmarks.harness import Row
from tests.support import scenarios
from tests.support.coverage import coverage, plain_coverage
from tomo_daq.analysis.figures import spoken

RUNS = 400
LEAST, MOST = 0.93, 0.985
LIGHT = ["fidelity", "wigner_origin", "mean_photon_number", "purity"]
SQUEEZING = ["squeezing_db", "antisqueezing_db"]
ENTANGLEMENT = ["concurrence", "negativity"]
# The last item says whether the truth lies at a limit or a kink of the figures. An interval can then miss on
# one side at most, so no ceiling is set.
CASES = [
    ("lossy cat, 10,000 shots", scenarios.lossy_cat, LIGHT, False),
    ("98% single photon, 10,000 shots", scenarios.single_photon, LIGHT, False),
    (
        "squeezed vacuum, 20,000 shots",
        scenarios.squeezed_light,
        [*SQUEEZING, "squeezing_angle", "fidelity", "target_phase"],
        False,
    ),
    ("Bell state of 0.99, 9,000 shots", scenarios.bell_pair, ["fidelity", "purity", *ENTANGLEMENT], False),
    ("four ions, 21,832 shots", scenarios.four_ions, ["heralded"], False),
    ("four-qubit W state of 0.9, 8,100 shots", scenarios.w_state, ["fidelity", "purity"], False),
    ("the same, 810,000 shots", lambda: scenarios.w_state(10_000), ["fidelity"], False),
    ("pure single photon, 5,000 shots", scenarios.pure_photon, ["fidelity"], True),
    ("vacuum, 10,000 shots", scenarios.vacuum, SQUEEZING, True),
    ("barely separable pair, 2,700 shots", scenarios.barely_separable, ENTANGLEMENT, True),
    ("mixture of 00 and 11, 2,700 shots", scenarios.classical_pair, ENTANGLEMENT, True),
]


def run(runs: int = RUNS) -> Iterator[Row]:
    for case, build, names, at_limit in CASES:
        scenario = build()
        for name, found in coverage(scenario, names, range(runs)).items():
            figure = "heralded Bell fidelity" if name == "heralded" else spoken(name)
            text = f"{found.share:.1%} of {runs} runs, mean width {found.width:.3g}"
            if name == names[0]:
                text += f" (plain likelihood ratio: {plain_coverage(scenario, name, range(runs)).share:.1%})"
            target = f"{LEAST:.0%} or more" if at_limit else f"{LEAST:.0%} to {MOST:.1%}"
            yield Row(f"Coverage, {case}: {figure}", text, target, LEAST <= found.share <= (at_limit or MOST))
