import h5py
import numpy as np
import pytest

from tomo_daq.errors import InputError
from tomo_daq.measurements.ions.files.artiq_results import is_artiq_results, read_artiq_results
from tomo_daq.measurements.ions.model import Ions
from tomo_daq.measurements.ions.readout.distributions import PoissonReadout
from tomo_daq.measurements.ions.schedules import pauli_settings
from tomo_daq.measurements.ions.settings import Setting

READOUT = PoissonReadout(bright_mean=20, dark_mean=1)
ONE_SETTING = Ions(ions=1, settings=[Setting()], readout=READOUT)
PAULI = Ions(ions=1, settings=pauli_settings(1), readout=READOUT)
PAIR = Ions(ions=2, settings=pauli_settings(2), readout=READOUT, detectors="each")


@pytest.fixture
def read(tmp_path):
    def read(counts, labels=None, model=PAULI, **options):
        with h5py.File(tmp_path / "000000007-Tomography.h5", "w") as file:
            file["artiq_version"], file["datasets/pmt.counts"] = "8.0", counts
            if labels is not None:
                file["datasets/pmt.settings"] = labels
        batch, notices = read_artiq_results(tmp_path / "000000007-Tomography.h5", model, **options)
        rows = np.column_stack([batch["setting"], batch["photons"]]).tolist()
        return [tuple(row) for row in rows], [notice.code for notice in notices]

    return read


@pytest.mark.parametrize("version", [8, 9])
def test_files_of_real_masters(reference_data, version):
    path = reference_data / "artiq-transcripts" / f"artiq{version}-000000000-Counts.h5"
    assert is_artiq_results(path)
    for name in ("pmt.counts", "pmt.blocks"):
        batch, notices = read_artiq_results(path, ONE_SETTING, counts_dataset=name)
        assert (batch["photons"].ravel().tolist(), notices) == ([0, 23, 1, 19], [])
    batch, [notice] = read_artiq_results(path, PAULI, counts_dataset="pmt.grid", settings_dataset=None)
    assert batch["photons"].ravel().tolist() == [0, 23, 1, 19, 7, 8]
    assert batch["setting"].tolist() == [0, 0, 0, 0, 1, 1]
    assert "2 of the 8 places" in notice.message
    with pytest.raises(InputError, match=r"pmt\.rate\[1\] is inf"):
        read_artiq_results(path, ONE_SETTING, counts_dataset="pmt.rate")


@pytest.mark.parametrize(
    ("counts", "labels"),
    [([5, 0, 7, 1], [2, 2, 0, 0]), ([[5, 0], [7, 1]], [2, 0]), ([[5.0, 0], [7, 1]], [[2, 2], [0, 0]])],
)
def test_settings_for_shots_or_blocks(read, counts, labels):
    assert read(counts, labels) == ([(2, 5), (2, 0), (0, 7), (0, 1)], [])


def test_several_detectors(read):
    assert read([[[1, 2], [3, 4]], [[5, 6], [7, -1]]], [8, 3], PAIR) == (
        [(8, 1, 2), (8, 3, 4), (3, 5, 6)],
        ["unfilled"],
    )


@pytest.mark.parametrize("blank", [-1, np.nan])
def test_marked_places_are_left_out_aloud(read, blank):
    counts = [[4, 0], [0, blank], [blank, blank]]
    assert read(counts, [1, 2, blank]) == ([(1, 4), (1, 0), (2, 0)], ["unfilled"])


@pytest.mark.parametrize(
    "counts",
    [np.pad([[3, 20]], [(0, 9), (0, 0)]), np.pad([[3], [20]], [(0, 0), (0, 12)]), np.pad([3, 20], (0, 10))],
    ids=["later rows", "later passes", "later shots"],
)
def test_preallocated_zeros_never_become_shots_unasked(read, counts):
    labels = np.zeros(len(counts), int)
    with pytest.raises(InputError, match=r"ends in \d+ shots of zero photons.*`trailing_zeros"):
        read(counts, labels)
    assert read(counts, labels, trailing_zeros="drop") == ([(0, 3), (0, 20)], ["unfilled"])
    assert len(read(counts, labels, trailing_zeros="keep")[0]) == counts.size


def test_even_one_zero_is_suspect_where_none_is_expected(read):
    model = PAULI.replace(readout=PoissonReadout(bright_mean=60, dark_mean=15))
    with pytest.raises(InputError, match="`trailing_zeros"):
        read([14, 0], [0, 0], model)


def test_a_last_setting_without_counts_is_warned_of(read):
    assert read([4, 5], [0, 1, 2]) == ([(0, 4), (1, 5)], ["out_of_step"])


@pytest.mark.parametrize(
    ("counts", "labels", "message"),
    [
        ([[4, 5], [-1, 5]], [0, 1], r"pmt\.counts\[1, 0\] is -1.*negative"),
        ([4, 5.5], [0, 1], "fractional"),
        ([4, 5], [0, 3], "unknown setting"),
        ([4, 5, 6], [0, 1], "out of step"),
        ([4, 5], None, r"`settings_dataset`, from: .*pmt\.counts"),
        ([-1, -1], [0, 0], "holds no shots"),
        ([], [], "is empty"),
        (4, 0, "must be an array"),
    ],
)
def test_bad_datasets_are_refused_by_name(read, counts, labels, message):
    with pytest.raises(InputError, match=rf"Tomography\.h5: .*{message}"):
        read(counts, labels)


def test_other_files_are_not_results(tmp_path):
    path = tmp_path / "cut.h5"
    path.write_bytes(b"\x89HDF\r\n\x1a\n")
    assert not is_artiq_results(path)
    with pytest.raises(InputError, match="cut short"):
        read_artiq_results(path, PAULI)
