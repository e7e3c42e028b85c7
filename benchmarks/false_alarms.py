"""How often clean runs raise a warning: at their end, and for `drift`, at any of many updates."""

from collections import Counter
from collections.abc import Iterator

from benchmarks.harness import Row
from tests.support.faults import alarms, clean, drift_ever_fires
from tests.support.scenarios import four_ions, light
from tomo_daq import Homodyne
from tomo_daq_simulators import states

RUNS = 300
WATCHED_RUNS = 100
UPDATES = 100


def run(runs: int = RUNS, watched_runs: int = WATCHED_RUNS) -> Iterator[Row]:
    cases = clean()
    for name, scenario in cases.items():
        found = [alarms(scenario.estimate(seed).warnings) for seed in range(runs)]
        codes = Counter(code for each in found for code in each)
        fired = sum(map(bool, found))
        which = f" ({', '.join(f'`{code}` {count}' for code, count in codes.items())})" if codes else ""
        yield Row(f"Any warning: {name}", f"{fired} of {runs} clean runs{which}", "5%", fired <= 0.05 * runs)
    watched = {name: scenario for name, scenario in cases.items() if "order" in name or "sweep" in name}
    watched["four ions"] = four_ions()
    watched["cat, 200,000 shots"] = light(states.cat(1.5), Homodyne(cutoff=12), 200_000)
    for name, scenario in watched.items():
        fired = sum(drift_ever_fires(scenario, seed, UPDATES) for seed in range(watched_runs))
        work = f"`drift` at any of {UPDATES} updates: {name}"
        yield Row(work, f"{fired} of {watched_runs} clean runs", "5%", fired <= 0.05 * watched_runs)
