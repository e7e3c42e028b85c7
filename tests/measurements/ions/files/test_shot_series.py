"""Files that hold a row, or a dataset, of shots for each setting."""

from contextlib import suppress

import h5py
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.support.commands import refusal, result_of
from tomo_daq import Ions, PoissonReadout, parity_scan, pauli_settings
from tomo_daq.errors import InputError
from tomo_daq.io.tables.base import TableFormat
from tomo_daq.measurements.ions.files.artiq_results import read_artiq_results
from tomo_daq.measurements.ions.files.tables import read_ions

READOUT = PoissonReadout(bright_mean=20, dark_mean=1)
ONE = Ions(ions=1, settings=pauli_settings(1), readout=READOUT)
PAIR = Ions(ions=2, settings=parity_scan(11), readout=READOUT, detectors="each")
RNG = np.random.default_rng(0)
COUNTS = RNG.poisson(np.where(RNG.random((3, 40)) < [[1], [0.5], [0.5]], 20, 1))
PAIR_COUNTS = RNG.poisson(10, (12, 5, 2))


def table(first, labels, name="c{}", rows=COUNTS, separator=",", end="\n"):
    header = [[*first, *(name.format(i) for i in range(rows.shape[1]))]] if name else []
    lines = header + [[*label, *row] for label, row in zip(labels, rows.tolist(), strict=True)]
    return "".join(separator.join(map(str, line)) + end for line in lines)


def assert_whole(batch, counts=COUNTS):
    assert batch["setting"].tolist() == np.repeat(range(len(counts)), counts.shape[1]).tolist()
    assert batch["photons"].ravel().tolist() == counts.ravel().tolist()


@pytest.fixture
def read(tmp_path):
    def read(text, model=ONE, encoding="utf-8", **form):
        (tmp_path / "rows.csv").write_bytes(text.encode(encoding))
        return read_ions(tmp_path / "rows.csv", model, form=TableFormat(**form)).columns()

    return read


@pytest.mark.parametrize(
    ("separator", "end", "encoding"),
    [(",", "\n", "utf-8"), (";", "\r\n", "utf-8-sig"), ("\t", "\r\n", "utf-16"), (" ", "\r", "cp1252")],
)
@pytest.mark.parametrize(
    ("first", "labels", "name"),
    [
        (["setting"], "XYZ", "shot_{}"),
        (["angle(°)", "phase(°)"], [(90, -90), (90, 0), (0, 0)], "counts{}"),
        ([], [()] * 3, "c{}"),
    ],
)
def test_rows_of_shots(read, first, labels, name, separator, end, encoding):
    assert_whole(read(table(first, labels, name, COUNTS, separator, end), encoding=encoding))


def test_the_command_finds_the_pulses(tmp_path):
    pulses = [(np.pi / 2, -np.pi / 2), (np.pi / 2, 0), (0, 0)]
    (tmp_path / "rows.csv").write_text(table(["angle", "phase"], pulses))
    options = ["--ions", 1, "--bright-mean", 20, "--dark-mean", 1, "--target", "ket:+"]
    found = result_of("reconstruct", "ions", tmp_path / "rows.csv", *options)
    assert found["shots"] == 120
    assert found["metrics"]["fidelity"] > 0.97


def test_without_a_header_the_user_says_what_comes_first(read):
    with pytest.raises(InputError, match=r'no header says which.*`columns="setting,shots"`'):
        read(table([], "012", name=""))
    assert_whole(read(table([], "012", name=""), columns="setting,shots"))
    assert_whole(read(table([], [()] * 3, name=""), columns="shots"))
    with pytest.raises(InputError, match=r"2 row\(s\) of shots.*3 settings"):
        read(table([], [()] * 2, name="", rows=COUNTS[:2]), columns="shots")


def test_what_need_not_be_shots_is_refused(read):
    equal = np.array([np.bincount(row, minlength=40) for row in COUNTS])
    unequal = np.array([np.bincount(RNG.poisson(20, shots), minlength=40)[:40] for shots in (90, 200, 150)])
    for name, rows, cause in [
        ("c{}", equal, "adds up to 40"),
        ("c{}", unequal, "smoothly"),
        ("bin{}", COUNTS, "suggest a histogram"),
        ("ion0_{}", COUNTS, "do not simply count"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(table(["setting"], "XYZ", name, rows))
    with pytest.raises(InputError, match="one detector, but these ions have 2"):
        read(table(["setting"], "012"), PAIR)
    with pytest.raises(InputError, match="no column is called setting"):
        read(table(["point"], "201"))
    with pytest.raises(InputError, match="line 4: the setting is 7"):
        read(table(["setting"], "017"))


def test_arrays(tmp_path):
    np.savez(tmp_path / "named.npz", counts=PAIR_COUNTS, detuning=np.zeros(4))
    shots = read_ions(tmp_path / "named.npz", PAIR)
    assert_whole(shots.columns(), PAIR_COUNTS)
    assert "'detuning' not used, with 4 number(s)" in shots.notes[0]
    np.save(tmp_path / "bare.npy", COUNTS)
    assert_whole(read_ions(tmp_path / "bare.npy", ONE, form=TableFormat(columns="shots")).columns())
    np.savez(tmp_path / "square.npz", photons=COUNTS[:, :3])
    with pytest.raises(InputError, match=r'which axis is which.*`columns="shots"`'):
        read_ions(tmp_path / "square.npz", ONE).columns()


def artiq(folder, datasets):
    with h5py.File(folder / "run.h5", "w") as file:
        file["artiq_version"] = "8.0"
        file.create_group("datasets").update(datasets)
    return folder / "run.h5"


@pytest.mark.parametrize(("name", "start"), [("scan/raw/{}", 0), ("scan/raw.{}", 1), ("scan/raw_{:03}", 0)])
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_a_dataset_for_each_point(tmp_path, name, start, turn):
    path = artiq(tmp_path, {name.format(i): turn(row) for i, row in enumerate(PAIR_COUNTS, start)})
    batch, notices = read_artiq_results(path, PAIR, counts_dataset="scan/raw", settings_dataset=None)
    assert_whole(batch, PAIR_COUNTS)
    assert notices == []


def test_points_of_unequal_length_in_a_shuffled_scan(tmp_path):
    path = artiq(tmp_path, {"raw/0": [5, 6], "raw/1": [[7, 8, -1]], "raw/2": [9], "pmt.settings": [2, 0, 2]})
    batch, [notice] = read_artiq_results(path, ONE, counts_dataset="raw")
    assert (batch["setting"].tolist(), batch["photons"].ravel().tolist()) == (
        [2, 2, 0, 0, 2],
        [5, 6, 7, 8, 9],
    )
    assert "1 of the 6 places" in notice.message


@pytest.mark.parametrize(("numbers", "cause"), [((0, 1, 3), "without a gap"), ((0, 1), "has 3 settings")])
def test_a_missing_point_is_refused(tmp_path, numbers, cause):
    path = artiq(tmp_path, {f"raw/{number}": [5, 6] for number in numbers})
    with pytest.raises(InputError, match=cause):
        read_artiq_results(path, ONE, counts_dataset="raw", settings_dataset=None)


def test_the_largest_arrays_are_offered_first(tmp_path):
    clutter = {f"dds{i}.frequency": 1e8 for i in range(30)} | {f"a{i}.ramp": [1, 2] for i in range(15)}
    path = artiq(tmp_path, clutter | {"raw_counts": COUNTS, "raw/0": COUNTS[0], "raw/1": COUNTS[1]})
    (tmp_path / "ion.toml").write_text('ions=1\nschedule="pauli"\nreadout={bright_mean=20,dark_mean=1}')
    message = refusal("reconstruct", "ions", path, "--experiment", tmp_path / "ion.toml")
    assert "from: 'raw_counts' of shape (3, 40), 'raw' (2 numbered datasets" in message
    assert "7 smaller ones (besides 30 single numbers)" in message
    assert "--settings-dataset none" in message.lower()


FUZZ = settings(max_examples=60, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture])
DAMAGE = st.sampled_from(["", ",", "\n", "-", ".5", "e400", "e30", "nan", '"', "#", "\0", "c1,", ";"])


@FUZZ
@given(
    st.lists(st.tuples(st.integers(0, 500), st.integers(0, 60), DAMAGE), max_size=3),
    st.sampled_from([None, "shots", "setting,shots", "angle,phase,shots", "angle,shots"]),
)
def test_a_damaged_table_is_read_or_refused(read, edits, columns):
    text = table(["setting"], "012")
    for place, length, new in edits:
        text = text[:place] + new + text[place + length :]
    with suppress(InputError):
        batch = read(text, columns=columns)
        assert ONE.shots(ONE.check(batch)) == batch["photons"].size


@FUZZ
@given(
    st.dictionaries(
        st.sampled_from(["raw/0", "raw/1", "raw/2", "raw.2", "pmt.settings"]),
        st.tuples(st.lists(st.integers(0, 3), max_size=3), st.sampled_from([1, 2, -1, 0.5, np.nan, 1j])),
    ),
    st.sampled_from([None, "pmt.settings"]),
    st.sampled_from([ONE, PAIR]),
)
def test_odd_datasets_are_read_or_refused(tmp_path, datasets, labels, model):
    path = artiq(tmp_path, {name: np.full(shape, value) for name, (shape, value) in datasets.items()})
    with suppress(InputError):
        batch, _ = read_artiq_results(path, model, counts_dataset="raw", settings_dataset=labels)
        assert batch["photons"].shape == (len(batch["setting"]), len(model.detectors))
