"""What the fields of the Kwiat lab's program (github.com/KwiatLab/Quantum-Tomography) mean for the fit.

The meanings are those of its README. Its counts are weighted here by the intensity, by the efficiency of the
pair of detectors and, unlike there, by the counting time. Accidentals and crosstalk are not modelled.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Matrix, Vector
from tomo_daq.measurements.qubits.files.data_file import QubitFile
from tomo_daq.measurements.qubits.files.entries import Entries, Labels

MAX_QUBITS = 6
USUAL_WINDOW_NS = 5.0
"""The coincidence window with which accidentals are estimated if the file states none."""
NEGLIGIBLE_ACCIDENTALS = 1e-3
"""Below this share of all counts, accidentals that the file does not ask to correct get only a note."""


@dataclass(frozen=True, eq=False)
class Projections:
    """The measurements in a file. Every array has a row for each coincidence count."""

    kets: Matrix
    """At [count, qubit, amplitude]. They need not be normalised."""
    counts: Vector
    singles: Vector
    """At [count, qubit]: the counts of the single detectors that make the coincidence."""
    times: Vector
    intensities: Vector
    efficiencies: Vector
    measurement: NDArray[np.intp]
    """The number of the file's row or entry, from 1."""
    simultaneous: int = 1
    """How many successive counts are all the outcomes of one measurement."""


def refuse_crosstalk(file: QubitFile, crosstalk: Matrix) -> None:
    """Refuse a crosstalk matrix, or one for each qubit, unless it is the identity."""
    square = crosstalk.ndim >= 2 and crosstalk.shape[-1] == crosstalk.shape[-2]
    if not square or not np.allclose(crosstalk, np.eye(crosstalk.shape[-1]), rtol=0, atol=1e-9):
        raise InputError(
            f"{file.path}: the file states crosstalk between the outcomes, which this reader does not model. "
            "Take that field out to get the uncorrected state, or put the crosstalk into operators and use "
            "tomo-daq reconstruct povm"
        )


def report_accidentals(file: QubitFile, data: Projections, window_ns: float, asked_for: bool) -> None:
    """Say that accidentals stay in the counts. `asked_for` means that the file wants them removed."""
    qubits = data.kets.shape[1]
    if not asked_for and not data.singles.any():
        return
    window = window_ns or USUAL_WINDOW_NS
    accidentals = data.singles.prod(axis=1) * (window * 1e-9 / data.times) ** (qubits - 1)
    share = accidentals.sum() / (data.counts.sum() or 1) if qubits > 1 else 0
    message = "the singles are not used, and accidental coincidences are not subtracted"
    if share:
        message += (
            f" (with {'its' if window_ns else 'a'} window of {window:g} ns, {100 * share:.2g}% of the counts)"
        )
    if asked_for or (window_ns and share) or share > NEGLIGIBLE_ACCIDENTALS:
        file.warn(
            "accidentals", f"{message}. The estimate includes them, so it is more mixed than the source."
        )
    else:
        file.notes.append(message)


def _exposures(file: QubitFile, data: Projections) -> Vector:
    if data.simultaneous > 1 and not np.ptp(data.efficiencies):
        file.notes.append(
            "two detectors a qubit, taken as equally efficient; each row is compared with its own total, "
            "so its time and intensity cancel"
        )
        return np.repeat(data.counts.reshape(-1, data.simultaneous).sum(axis=1), data.simultaneous)
    factors = {
        "counting times": data.times,
        "intensities": data.intensities,
        "efficiencies": data.efficiencies,
    }
    if used := [name for name, values in factors.items() if np.ptp(values)]:
        file.notes.append(f"the projectors are weighted by their {' and '.join(used)}")
    if np.ptp(data.times) and file.rates:
        raise InputError(f"{file.path}: this layout holds counts with their times, so leave out `rates`")
    if np.ptp(data.times) and np.allclose(
        ratios := data.intensities / data.times, ratios[0], rtol=1e-3, atol=0
    ):
        raise InputError(
            f"{file.path}: the intensities are proportional to the counting times, so they may stand for "
            "those times, which would then count twice. If so, set every intensity to 1"
        )
    if np.ptp(data.times):
        file.warn(
            "unequal_times",
            "the counting times differ, and each projector is weighted by its own. The Kwiat lab's program "
            "uses them only for accidentals, so its state differs. If the counts or the intensities allow "
            "for the times already, make the times equal.",
        )
    return data.times * data.intensities * data.efficiencies


def kwiat_entries(file: QubitFile, data: Projections) -> Entries:
    """Check the measurements, and turn them into projectors with their weights."""

    def locate(entry: int) -> str:
        return f"{file.path}, measurement {data.measurement[entry]}"

    norms = np.linalg.norm(data.kets, axis=2, keepdims=True)
    for name, values in (
        ("counting time", data.times),
        ("intensity", data.intensities),
        ("efficiency", data.efficiencies),
        ("length of each state", norms.min(axis=(1, 2))),
    ):
        if (bad := np.flatnonzero(values < 1e-30)).size:
            raise InputError(f"{locate(bad[0])}: the {name} must be above zero, but is {values[bad[0]]:g}")
    kets = data.kets / norms
    as_written = kets[:: data.simultaneous]
    if np.abs(as_written[..., 0].imag * as_written[..., 1]).max() > 1e-6:
        file.notes.append(
            "the states are read as kets; the Kwiat lab's program conjugates their first amplitude, which is "
            "complex here, so its state will differ"
        )
    labels = Labels([f"number {number}" for number in data.measurement], np.arange(len(kets)))
    return Entries(labels, None, data.counts, locate, _exposures(file, data), kets)
