"""Pauli tomography of a noisy W state, against Qiskit Experiments and against RrhoR."""

import itertools
import tracemalloc
from collections.abc import Iterator

import numpy as np

from benchmarks.baselines import mapped_rrr
from benchmarks.harness import Row, in_turns, timed
from benchmarks.workloads import w_counts
from tomo_daq import Pauli, reconstruct
from tomo_daq.estimation.linalg import factorise


def against_qiskit(qubits: int, shots: int) -> Row:
    work = f"{qubits} qubits, {shots:,} shots a setting, against Qiskit's `cvxpy_gaussian_lstsq`"
    try:
        from qiskit_experiments.library.tomography.basis import PauliMeasurementBasis
        from qiskit_experiments.library.tomography.fitters import cvxpy_gaussian_lstsq
    except ImportError:
        return Row(work, "not run: install the `benchmark` extra")
    counts = w_counts(qubits, shots)
    # Qiskit numbers the bases Z, X, Y, and its qubit 0 is the right tensor factor.
    bases = np.array(list(itertools.product((1, 2, 0), repeat=qubits)))[:, ::-1]
    data = counts[None], counts.sum(axis=1), bases, np.zeros((len(bases), 0), dtype=int)
    basis = PauliMeasurementBasis()
    jobs = (
        lambda: cvxpy_gaussian_lstsq(*data, measurement_basis=basis)[0],
        lambda: reconstruct(Pauli(qubits=qubits), counts=counts),
    )
    slow, fast = in_turns(*jobs, rounds=7, repeats=3)
    theirs, ours = (job() for job in jobs)
    factor = factorise(theirs)  # Its solver leaves slightly negative eigenvalues.
    lead = ours.log_likelihood - ours.statistics.likelihood()(
        factor @ factor.conj().T / np.vdot(factor, factor)
    )
    return Row(
        work,
        f"{slow / fast:.0f} times ({1e3 * fast:.1f} ms; {1e3 * slow:.0f} ms), {lead:.2f} nats more likely",
        "50 times, more likely",
        slow / fast >= 50 and lead > 0,
    )


def eight_qubits() -> Row:
    model, counts = Pauli(qubits=8), w_counts(8, 100)
    fast, ours = timed(lambda: reconstruct(model, counts=counts), 3)
    tracemalloc.start()
    reconstruct(model, counts=counts)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    slow, baseline = timed(lambda: mapped_rrr(ours.statistics.likelihood()))
    return Row(
        "8 qubits, 100 shots a setting, against RrhoR on the same map",
        f"{slow / fast:.0f} times ({fast:.1f} s, {ours.iterations} steps; {slow:.0f} s, "
        f"{baseline.iterations:,} steps), in {peak / 1e6:.0f} MB",
        "20 times, under 1 GB",
        ours.converged and slow / fast >= 20 and peak < 1e9,
    )


def run() -> Iterator[Row]:
    for qubits, shots in itertools.product((3, 4), (200, 8000)):
        yield against_qiskit(qubits, shots)
    yield eight_qubits()
