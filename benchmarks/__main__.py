"""Run benchmarks, each in a process of its own on one BLAS thread, and print each result beside its target.

python -m benchmarks            all of them
python -m benchmarks NAME...    some of them
"""

import os
import subprocess
import sys

NAMES = (
    "start_up", "homodyne", "online", "qubits", "ions", "dilution", "two_modes", "heterodyne",
    "traces", "card", "card_recovery", "continuous", "counters", "files", "qubit_files", "phase_recovery",
    "stream_throughput", "stream_latency", "view", "kills", "soak",
    "interval_cost", "coverage", "watching", "claims", "readout_errors", "vacuum_errors",
    "false_alarms", "detection", "entanglement",
)  # fmt: skip


def main(names: list[str]) -> int:
    if unknown := set(names) - set(NAMES):
        print(
            f"No benchmark named {', '.join(sorted(unknown))}. Choose from: {', '.join(NAMES)}",
            file=sys.stderr,
        )
        return 2
    os.environ.update(dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1"))
    failed = False
    for name in names or NAMES:
        print(f"\n## {name}\n\n| Work | Measured | Target | |\n|---|---|---|---|", flush=True)
        program = f"from benchmarks.{name} import run\nfor row in run(): print(row, flush=True)"
        failed |= subprocess.run([sys.executable, "-c", program], check=False).returncode != 0
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
