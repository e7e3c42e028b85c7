"""How often some look at a growing run misses the truth, with plain intervals and with `anytime=True`."""

from collections.abc import Iterator
from functools import partial

from benchmarks.harness import Row
from tests.support.coverage import stretch_sizes, watch
from tests.support.scenarios import light, noisy, pauli_counts
from tomo_daq import Homodyne
from tomo_daq_simulators import states

RUNS = 100
PLAIN_RUNS = 30
"""The plain intervals miss so often that fewer runs show it."""
LOOKS = 20
HALF_PHOTON = partial(light, states.with_loss(states.fock(1), 0.5), Homodyne(cutoff=4))
PHOTON = partial(light, states.fock(1), Homodyne(cutoff=4), target="fock:1")
# The range is that of the shots, which for qubits are those of each setting.
CASES = [
    ("photon after 50% loss", HALF_PHOTON, "wigner_origin", (500, 500_000)),
    ("pure photon", PHOTON, "fidelity", (500, 100_000)),
    (
        "Bell state of 0.99",
        partial(pauli_counts, noisy("bell", 2, 0.99), target="bell"),
        "fidelity",
        (50, 10**5),
    ),
    (
        "perfect Bell state",
        partial(pauli_counts, noisy("bell", 2, 1), target="bell"),
        "fidelity",
        (50, 10**5),
    ),
    ("barely separable pair", partial(pauli_counts, noisy("bell", 2, 0.5)), "concurrence", (50, 10**5)),
]


def run(runs: int = RUNS) -> Iterator[Row]:
    for case, build, name, (first, last) in CASES:
        stretches = [build(shots) for shots in stretch_sizes(first, last, LOOKS)]
        found = watch(stretches, name, range(runs), anytime=True)
        plain = watch(stretches, name, range(PLAIN_RUNS), anytime=False)
        work, ratios = (
            f"{LOOKS} looks, {first:,} to {last:,} shots, {case}: {name}",
            found.widths / plain.widths,
        )
        text = f"{found.missed:.0%} of {runs} runs ever missed (plain: {plain.missed:.0%} of {PLAIN_RUNS})"
        yield Row(work, text, "5%", round(found.missed, 6) <= 0.05)
        text = f"{ratios.mean():.2f} times ({ratios.min():.2f} to {ratios.max():.2f} at single looks)"
        yield Row("The same: mean width against the plain one", text, "2 times", ratios.mean() <= 2)
