"""Pauli tomography of a noisy W state, against Qiskit Experiments and against RrhoR."""

import itertools
import tracemalloc
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.baselines import mapped_rrr
from benchmarks.harness import Row, in_turns, timed
from benchmarks.workloads import w_counts
from tomo_daq import Pauli, reconstruct, target_state
from tomo_daq.estimation.linalg import factorise

BOOTSTRAP = 100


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


def with_error_bars(fitter: str, qubits: int = 4, shots: int = 200) -> Row:
    """From counts to the fidelity with its error. Our time includes the purity's interval too."""
    work = f"{qubits} qubits with error bars, against Qiskit's `{fitter}` with {BOOTSTRAP} bootstrap samples"
    try:
        from qiskit import QuantumCircuit
        from qiskit.quantum_info import Statevector
        from qiskit_experiments.framework import ExperimentData
        from qiskit_experiments.library import StateTomography
    except ImportError:
        return Row(work, "not run: install the `benchmark` extra")
    model, counts = Pauli(qubits=qubits), w_counts(qubits, shots)
    experiment = StateTomography(QuantumCircuit(qubits), target=Statevector(target_state("w", model)))
    experiment.analysis.set_options(
        fitter=fitter, target_bootstrap_samples=BOOTSTRAP, target_bootstrap_seed=0
    )
    records = [
        {
            "counts": {f"{outcome:0{qubits}b}": int(count) for outcome, count in enumerate(row) if count},
            "metadata": {"clbits": list(range(qubits)), "cond_clbits": None, "m_idx": list(bases[::-1])},
            "shots": shots,
        }
        for bases, row in zip(itertools.product((1, 2, 0), repeat=qubits), counts, strict=True)
    ]

    def analyse() -> Any:
        data = ExperimentData(experiment=experiment)
        data.add_data(records)
        data = experiment.analysis.run(data).block_for_results()
        return data.analysis_results("state_fidelity", dataframe=True).iloc[0].value

    slow, theirs = timed(analyse)
    fast, ours = timed(lambda: reconstruct(model, counts=counts, target="w").with_intervals(), 9)
    low, high = ours.intervals["fidelity"]
    measured = (
        f"{slow / fast:.0f} times ({1e3 * fast:.0f} ms; {slow:.1f} s). The true fidelity is 0.906: ours is "
        f"{low:.3f} to {high:.3f}, theirs {theirs.nominal_value:.3f} +- {1.96 * theirs.std_dev:.3f}"
    )
    return Row(work, measured, "100 times", slow / fast >= 100)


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
    yield with_error_bars("cvxpy_gaussian_lstsq")
    yield with_error_bars("linear_inversion")
    yield eight_qubits()
