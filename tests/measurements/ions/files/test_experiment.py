import codecs
import contextlib
from math import pi

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.experiment_files import FORMAT_1
from tomo_daq import (
    DecayReadout,
    HistogramReadout,
    InputError,
    Ions,
    PoissonReadout,
    Pulse,
    Setting,
    calibrate_readout,
    load_experiment,
    parity_scan,
    pauli_settings,
    purification_experiment,
)
from tomo_daq.measurements.ions.files.experiment import read_experiment
from tomo_daq.models.angle_text import parse_angle as angle

TEXT = FORMAT_1.read_text(encoding="utf-8")
MODEL = Ions(
    ions=3,
    detectors=[[0, 1], [2]],
    bright_state=1,
    readout=[
        DecayReadout(bright_mean=20.5, dark_mean=0.25, background=1, dark_to_bright=0.002),
        HistogramReadout(histograms=[[90, 9, 1], [0, 1, 4, 20, 50, 20, 5]]),
    ],
    settings=[
        *parity_scan([0, pi / 4, pi / 2], ions=[2], after=1),
        Setting(name="écho", pulses=[Pulse(angle=pi, ions=[0]), Pulse(angle=1.5, phase=-pi / 4)]),
    ],
)
MEANS = {"bright_mean": 30, "dark_mean": 1}
RNG = np.random.default_rng(0)
DARK, BRIGHT = RNG.poisson([0.5, 1.5], (2000, 2)), RNG.poisson([20, 30], (2000, 2))


@pytest.fixture
def write(tmp_path):
    def write(content, name="trap.toml"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


def with_references(write, readout, detectors='"each"', dark=DARK, bright=BRIGHT, header=""):
    for name, table in (("dark.csv", dark), ("bright.csv", bright)):
        np.savetxt(write("", name), table, fmt="%d", delimiter=",", header=header, comments="")
    top = f'ions = 2\ndetectors = {detectors}\nschedule = "pauli"\n'
    return read_experiment(write(f"{top}[readout]\ndark = \"dark.csv\"\nbright = '.\\bright.csv'\n{readout}"))


def test_format_1_is_read():
    assert load_experiment(FORMAT_1) == MODEL


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("\n", "\r\n").encode("cp1252", "replace"),
        TEXT.replace(" = ", "\u00a0= ").encode(),
    ],
    ids=["bom", "utf-16", "utf-16 unmarked", "cr", "windows-1252", "no-break spaces"],
)
def test_files_as_people_save_them(write, content):
    assert load_experiment(write(content)) == MODEL


def test_mappings_dumps_and_models():
    readout = PoissonReadout(**MEANS)
    assert load_experiment({"schedule": "purification", "readout": MEANS}) == purification_experiment(readout)
    pauli = load_experiment({"ions": 2, "detectors": "each", "schedule": {"kind": "pauli"}, "readout": MEANS})
    assert pauli == Ions(ions=2, detectors="each", settings=pauli_settings(2), readout=readout)
    assert load_experiment(MODEL.model_dump(mode="json")) == load_experiment(MODEL) == MODEL
    assert len(read_experiment({"ions": 1, "readout": MEANS}, parity_scan(3)).model.settings) == 4


def test_a_unitary_comes_from_a_file_beside_the_description(write, tmp_path):
    np.save(tmp_path / "gate.npy", [[0, 1j], [1, 0]])
    path = write('ions = 1\nreadout = {bright_mean = 9, dark_mean = 1}\n[[settings]]\nunitary = "gate.npy"')
    assert load_experiment(path).settings == (Setting(unitary=[[0, 1j], [1, 0]]),)


@pytest.mark.parametrize(
    ("text", "radians"),
    [
        ("-3pi/4", -0.75 * pi),
        ("2 * π / 3", 2 * pi / 3),
        ("0.5 PI", pi / 2),
        ("270 deg", 1.5 * pi),
        ("9 rad", 9),
    ],
)
def test_angles(text, radians):
    assert angle("phase", text) == pytest.approx(radians)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("bright_state", "brigth_state", "unknown key 'brigth_state'; did you mean 'bright_state'"),
        ("dark_mean", "Dark-Mean", r"readout\[0\]: unknown key 'Dark-Mean'; did you mean 'dark_mean'"),
        ("phase =", "phse =", r"settings\[0\]: pulses\[1\]: unknown key 'phse'; did you mean 'phase'"),
        ("[[settings]]", "[[setting]]", "did you mean 'settings'"),
        (
            "after = 1",
            "after = 1\ndetectors = 'each'",
            "schedule: unknown key 'detectors'; it goes at the top",
        ),
        ("ions = 3", "", "'ions' is missing"),
        ("bright_mean = 20.5", "", "bright_mean: Field required"),
        ("format = 1", "format = 2", "format 2 is unknown"),
        ('"decay"', '"poisson"', "has no 'dark_to_bright'"),
        ('"parity"', '"pairty"', "not 'pairty'"),
        ('"parity"', '"purification"', "'ions' is not for"),
        ("angle = 1.5", "angle = 90", 'write "90 deg" or "90 rad"'),
        ('"pi/4"', '"pi/0"', "phases is 'pi/0'"),
        ('"pi/4"', '"45"', "phases is '45'"),
        ("ions = [0]", "ions = [3]", "no ion 3"),
        ("ions = [0]", "ions = [true]", "ions cannot be true or false"),
        ("bright_state = 1", "bright_state = true", "cannot be true"),
        ("20.5", "20,5", "line 9.*decimal mark is a point"),
        ('"decay"', "\u201cdecay\u201d", "line 8.*straight quotes"),
        ('"pi", ions', "pi, ions", "line 26.*in quotes"),
        ('"écho"', '"C:\\data"', "single quotes"),
        ("background = 1.0", 'dark = "x.csv"', "give one or the other"),
    ],
)
def test_mistakes_are_named(write, old, new, message):
    assert old in TEXT
    with pytest.raises(InputError, match=f"trap.toml: .*{message}"):
        load_experiment(write(TEXT.replace(old, new)))


def test_readout_is_fitted_to_a_column_for_each_detector(write):
    experiment = with_references(write, 'kind = "poisson"')
    assert [r.dark_mean for r in experiment.model.readout] == pytest.approx(DARK.mean(axis=0))
    assert [r.bright_mean for r in experiment.model.readout] == pytest.approx(BRIGHT.mean(axis=0))
    assert experiment.warnings == []


@pytest.mark.parametrize(("option", "mean"), [('column = "B"', 15), ("column = 1\nreference_ions = 1", 20)])
def test_a_column_and_the_ions_of_a_reference_can_be_chosen(write, option, mean):
    (readout,) = with_references(write, option, '"all"', header="a,b").model.readout
    assert readout.bright_mean == pytest.approx(mean, rel=0.02)


def test_references_may_be_histograms_but_are_never_taken_for_shots(write):
    tables = {
        name: np.transpose(np.unique(run[:, 0], return_counts=True))
        for name, run in (("dark", DARK), ("bright", BRIGHT))
    }
    exact = calibrate_readout(dark=DARK[:, 0], bright=BRIGHT[:, 0]).readout
    assert with_references(write, "histograms = true", **tables).model.readout == (exact, exact)
    with pytest.raises(InputError, match=r"dark\.csv.*: the first column only rises"):
        with_references(write, "", **tables)


def test_bad_reference_files_are_named(write):
    with pytest.raises(InputError, match=r"dark\.csv.*: 2 columns for 1 detector"):
        with_references(write, "", '"all"')
    with pytest.raises(InputError, match=r"dark\.csv, line 2001: .* is -1"):
        with_references(write, "", dark=[*DARK, [-1, 0]])
    with pytest.raises(InputError, match=r"none\.csv: there is no such file"):
        with_references(write, 'partly_bright = ["none.csv"]')


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('partly_bright = "one.csv"', "partly_bright: this must be a list, not 'one.csv'"),
        ("partly_bright = [3]", "partly_bright must be the name of a file, not 3"),
        ("histograms = 1", "histograms: .*boolean, not 1"),
        ('kind = "gauss"', "kind: .*'histogram', not 'gauss'"),
    ],
)
def test_mistakes_beside_reference_files_are_named(write, line, message):
    with pytest.raises(InputError, match=f"trap.toml: readout: {message}"):
        with_references(write, line)


def test_a_poor_fit_is_reported(write, tmp_path, caplog):
    experiment = with_references(write, 'kind = "poisson"', dark=[*DARK, *[[0, 20]] * 9])
    assert [(n.code, n.message[:10]) for n in experiment.warnings] == [("readout_misfit", "Detector 1")]
    load_experiment(tmp_path / "trap.toml")
    assert "poor fit" in caplog.text


@pytest.mark.parametrize("kind", ["poisson", "decay", "histogram"])
def test_a_calibration_is_kept_as_toml(write, kind):
    calibration = calibrate_readout(dark=DARK[:, 0], bright=BRIGHT[:, 0], kind=kind)
    model = load_experiment(write('ions = 1\nschedule = "pauli"\n' + calibration.to_toml()))
    assert model.readout == (calibration.readout,)


VALUES = [
    "[]",
    "[[]]",
    "{}",
    "[{}]",
    '""',
    "-1",
    "0",
    "1e999",
    "nan",
    "[1, 'a']",
    "9" * 30,
    "2001-01-01",
    "{a=1}",
]


@pytest.mark.parametrize("value", VALUES)
def test_any_value_for_any_key_gives_a_model_or_our_error(write, value):
    lines, refused = TEXT.split("\n"), 0
    for index in (index for index, line in enumerate(lines) if " = " in line):
        changed = [*lines[:index], f"{lines[index].split()[0]} = {value}", *lines[index + 1 :]]
        try:
            assert isinstance(load_experiment(write("\n".join(changed))), Ions)
        except InputError:
            refused += 1
    assert refused > 5


@given(st.integers(0, len(TEXT)), st.integers(0, 30), st.binary(max_size=6))
def test_a_damaged_file_gives_a_model_or_our_error(tmp_path_factory, start, length, junk):
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_bytes(TEXT.encode()[:start] + junk + TEXT.encode()[start + length :])
    with contextlib.suppress(InputError):
        assert isinstance(load_experiment(path), Ions)


def test_references_with_their_columns_in_another_order_are_refused(write, tmp_path):
    with_references(write, "", header="a,b")
    np.savetxt(tmp_path / "dark.csv", DARK[:, ::-1], fmt="%d", delimiter=",", header="b,a", comments="")
    with pytest.raises(InputError, match="columns differ in number or order"):
        load_experiment(tmp_path / "trap.toml")
