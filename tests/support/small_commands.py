"""The smallest everyday uses of `tomo-daq reconstruct`: one short text file of each kind."""

import itertools

import numpy as np


def small_commands(folder):
    """Write the files into `folder`, and return the command's arguments for each kind of measurement."""
    rng = np.random.default_rng(0)

    def write(name, header, rows):
        lines = [header, *(",".join(map(str, row)) for row in rows)]
        (folder / name).write_text("\n".join(lines) + "\n")
        return str(folder / name)

    phase = rng.uniform(0, 2 * np.pi, 14_153)
    light = write("light.csv", "phase,quadrature", np.c_[phase, rng.normal(np.cos(phase), 0.5**0.5)])

    counts = []
    for first, second, a, b in itertools.product("XYZ", "XYZ", (0, 1), (0, 1)):
        correlation = {"XX": 0.9, "YY": -0.9, "ZZ": 0.9}.get(first + second, 0)
        counts.append((first + second, f"{a}{b}", rng.poisson(250 * (1 + (-1) ** (a + b) * correlation))))
    pauli = write("counts.csv", "setting,outcome,counts", counts)

    # One ion in |0>, which is bright, after no pulse or a quarter turn about x or y.
    angle, axis = rng.choice([(0, 0), (np.pi / 2, 0), (np.pi / 2, np.pi / 2)], 3000).T
    photons = rng.poisson(np.where(rng.random(3000) < np.cos(angle / 2) ** 2, 12, 0.3))
    ion = write("shots.csv", "angle,phase,photons", zip(angle, axis, photons, strict=True))

    return {
        "homodyne": ["reconstruct", "homodyne", light, "--cutoff", "14"],
        "qubits": ["reconstruct", "qubits", pauli, "--target", "bell"],
        "ions": ["reconstruct", "ions", ion, "--ions", "1", "--bright-mean", "12", "--dark-mean", "0.3"],
    }
