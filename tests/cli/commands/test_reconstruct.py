import h5py
import numpy as np
import pytest

from tests.support.commands import ALPHA, command, refusal, result_of, write_coherent

HOMODYNE = ["reconstruct", "homodyne", "light.txt", "--cutoff", 7]
MEANS = ["--ions", 2, "--bright-mean", 30, "--dark-mean", 0.5]
READOUT = "[readout]\nbright_mean = 30\ndark_mean = 0.5\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_coherent(tmp_path / "light.txt")
    # With no pulse, ion 0 is always bright and ion 1 always dark.
    photons = np.random.default_rng(5).poisson([30, 0.5], (200, 2))
    np.savetxt("ions.txt", np.column_stack([np.zeros((200, 2)), photons]), header="angle phase ion0 ion1")
    return tmp_path


def test_json_has_the_fixed_keys_and_our_phase_convention():
    found = result_of(*HOMODYNE, "--target", f"coherent:{ALPHA}")
    assert found.keys() >= {"rho", "shots", "log_likelihood", "gap", "converged", "iterations", "metrics"}
    assert (found["shots"], found["converged"], found["warnings"]) == (3000, True, [])
    assert found["gap"] <= 0.1
    assert found["metrics"]["fidelity"] > 0.97
    assert "intervals" not in found


@pytest.mark.parametrize("options", ["--method rrr", "--method diluted", "--epsilon 10", "--epsilon optimal"])
def test_every_method_reaches_the_same_maximum(options):
    found, default = result_of(*HOMODYNE, *options.split(), "--gap", 0.5), result_of(*HOMODYNE, "--gap", 0.5)
    assert found["log_likelihood"] == pytest.approx(default["log_likelihood"], abs=0.5)
    assert found["iterations"] > default["iterations"]


def test_a_fit_that_has_not_converged_says_so():
    assert "NOT CONVERGED" in command(*HOMODYNE, "--max-iterations", 1).stdout
    found = result_of(*HOMODYNE, "--max-iterations", 1)
    assert (found["converged"], "not_converged" in found["codes"]) == (False, True)


def test_the_text_shows_the_state(folder):
    (folder / "qubit.csv").write_text("setting,0,1\nX,60,40\nY,45,55\nZ,80,20\n")
    text = command("reconstruct", "qubits", "qubit.csv", "--gap", 1e-8).stdout
    assert "  0   0.800+0.000i  0.100+0.050i\n" in text
    assert "Largest populations\n  0  0.3" in command(*HOMODYNE).stdout


def test_a_target_from_a_file():
    np.save("one.npy", [0, 1])
    found = result_of(*HOMODYNE, "--target", "one.npy")
    assert found["metrics"]["fidelity"] == pytest.approx(found["rho"][1, 1].real)


def test_an_automatic_cutoff_holds_the_state():
    found = result_of(*HOMODYNE[:-1], "auto")
    assert 5 <= len(found["rho"]) <= 16
    assert found["metrics"]["mean_photon_number"] == pytest.approx(1, abs=0.1)


def test_intervals_follow_the_confidence_and_take_further_figures(folder):
    (folder / "qubit.csv").write_text("setting,0,1\nX,60,40\nY,45,55\nZ,80,20\n")
    words = ["reconstruct", "qubits", "qubit.csv", "--target", "ket:0"]
    wide = result_of(*words, "--intervals")["intervals"]
    narrow = result_of(*words, "--figure", "population:1", "--confidence", 0.5)["intervals"]
    assert wide["fidelity"][0] < narrow["fidelity"][0] < 0.8 < narrow["fidelity"][1] < wide["fidelity"][1]
    assert narrow["population:1"][0] < 0.2 < narrow["population:1"][1]


def test_a_plot_and_an_export(folder):
    found = result_of(*HOMODYNE, "--plot", "state.png", "--out", "state.npz")
    assert (folder / "state.png").read_bytes().startswith(b"\x89PNG")
    with np.load("state.npz") as saved:
        assert np.array_equal(saved["rho"], found["rho"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--cutoff many", "--cutoff is a whole number or auto"),
        ("--cutoff 100000", "cutoff"),
        ("--efficiency 80", "efficiency"),
        ("--efficiency 0", "efficiency"),
        ("--vacuum-variance 0", "--vacuum-variance"),
        ("--offset nan", "--offset"),
        ("--phase-sign 2", "--phase-sign"),
        ("--phases a,b", "--phases"),
        ("--gap nan", "--gap"),
        ("--method newton", "method"),
        ("--epsilon -1", "epsilon"),
        ("--confidence 95", "--confidence"),
        ("--target ghz", "--target ghz"),
        ("--target absent.npy", "absent.npy: there is no such file"),
        ("--figure beauty", "'beauty'"),
        ("--plot state.doc", "state.doc"),
        ("--out absent/state.nc", "there is no folder absent"),
        ("--calibration absent.json", "absent.json"),
        ("scope.trc", "--calibration"),
    ],
)
def test_a_bad_option_is_refused_before_the_data_are_read(folder, options, cause):
    (folder / "light.txt").write_text("damaged")
    assert cause in refusal(*HOMODYNE, *options.split())


def test_a_bad_line_is_named(folder):
    with (folder / "light.txt").open("a") as file:
        file.write("0.5 NaN\n")
    message = "Error: light.txt, line 3002: 'NaN' in column 'quadrature' is not a number"
    advice = "to leave out such rows and count them, give --skip-missing"
    assert refusal(*HOMODYNE, "--json") == f"{message}; {advice}"


def test_the_result_never_replaces_the_data():
    np.savez("light.npz", np.loadtxt("light.txt"))
    assert "overwrite" in refusal(
        "reconstruct", "homodyne", "light.npz", "--cutoff", 3, "--out", "./light.npz"
    )


@pytest.mark.parametrize(("options", "state"), [([], "01"), (["--bright-state", 1], "10")])
def test_ion_order_and_bright_state(options, state):
    found = result_of("reconstruct", "ions", "ions.txt", *MEANS, *options, "--target", f"ket:{state}")
    assert found["metrics"]["fidelity"] > 0.99


def test_an_undetermined_figure_is_not_shown_as_measured():
    words = ["reconstruct", "ions", "ions.txt", *MEANS, "--target", "ket:++"]
    found = result_of(*words)
    assert ("fidelity" in found["undetermined"], "fidelity" in found["metrics"]) == (True, False)
    (line,) = [line for line in command(*words).stdout.splitlines() if line.split()[0] == "fidelity"]
    assert "UNDETERMINED" in line
    assert "Density matrix" not in command(*words).stdout


@pytest.mark.parametrize("schedule", ["", 'schedule = "pauli"\n'])
def test_an_experiment_file_and_a_conditional_state(folder, schedule):
    (folder / "e.toml").write_text(f'ions = 2\ndetectors = "each"\n{schedule}{READOUT}', encoding="utf-16")
    given = ["--given", "0:1", "--given-target", "ket:1"]
    conditional = result_of("reconstruct", "ions", "ions.txt", "--experiment", "e.toml", *given)[
        "conditional"
    ]
    assert conditional["ions"] == [1]
    assert min(conditional["probability"], conditional["fidelity"]) > 0.99


def test_intervals_reach_the_conditional_state(folder):
    rows = "0,0,30,0,150\n0,0,30,30,50\n0,0,0,30,100\n"
    (folder / "mixed.csv").write_text(f"angle,phase,ion0,ion1,repeats\n{rows}")
    given = ["--given", "0:1", "--given-target", "ket:1", "--intervals"]
    intervals = result_of("reconstruct", "ions", "mixed.csv", *MEANS, *given)["conditional"]["intervals"]
    # The binomial likelihood-ratio interval for 150 of 200.
    assert intervals["fidelity"] == pytest.approx([0.687, 0.807], abs=0.01)


def test_artiq_results(folder):
    (folder / "e.toml").write_text(f'ions = 1\nschedule = "pauli"\n{READOUT}')
    bright = np.random.default_rng(6).random((3, 300)) < [[0.5], [1], [0.5]]
    with h5py.File("run.h5", "w") as file:
        file["artiq_version"] = "8"
        file["datasets/grid"] = np.pad(np.where(bright, 30, 1), [(0, 0), (0, 2)], constant_values=-1)
    words = ["reconstruct", "ions", "run.h5"]
    assert "--experiment" in refusal(*words, *MEANS)
    assert "--counts-dataset" in refusal(*words, "--experiment", "e.toml")
    datasets = ["--counts-dataset", "grid", "--settings-dataset", "none"]
    found = result_of(*words, "--experiment", "e.toml", *datasets, "--target", "ket:L")
    assert (found["shots"], "unfilled" in found["codes"]) == (900, True)
    assert found["metrics"]["fidelity"] > 0.98


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--ions", 2], "give --bright-mean and --dark-mean"),
        ([*MEANS, "--experiment", "e.toml"], "leave out --ions"),
        ([*MEANS, "--ions", 40], "ions"),
        ([*MEANS, "--dark-mean", 50], "dark_mean"),
        ([*MEANS, "--given", "0:2"], "detector 0 sees 1 of the 2 ions"),
        ([*MEANS, "--given", "bright"], "looks like 0:1"),
    ],
)
def test_bad_ion_options(options, cause):
    assert cause in refusal("reconstruct", "ions", "ions.txt", *options)


def test_bare_degrees_are_warned_of_and_unwrapped_radians_are_not():
    clean = result_of(*HOMODYNE)
    phase, quadrature = np.loadtxt("light.txt").T
    np.savetxt("light.txt", np.column_stack([np.degrees(phase), quadrature]))
    assert "phase_unit" in result_of(*HOMODYNE)["codes"]
    assert "for degrees give --phase-unit deg" in command(*HOMODYNE).stderr
    assert result_of(*HOMODYNE, "--phase-unit", "deg")["rho"] == pytest.approx(clean["rho"], abs=1e-6)
    np.savetxt("light.txt", np.column_stack([phase + 2 * np.pi * (np.arange(len(phase)) // 100), quadrature]))
    unwrapped = result_of(*HOMODYNE)
    assert unwrapped["codes"] == clean["codes"]
    assert unwrapped["rho"] == pytest.approx(clean["rho"], abs=1e-6)
