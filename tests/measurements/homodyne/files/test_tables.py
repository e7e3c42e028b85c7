import numpy as np
import pytest
from numpy.testing import assert_allclose

from tomo_daq.errors import InputError
from tomo_daq.io import text
from tomo_daq.io.tables.base import TableFormat
from tomo_daq.measurements.homodyne.files.tables import read_homodyne

RNG = np.random.default_rng(1)
PHASE, X = RNG.uniform(0, 2 * np.pi, 60), RNG.normal(0, 0.8, 60)


def rows(form, phase=PHASE, x=X):
    columns = zip(range(len(x)), phase.tolist(), np.degrees(phase).tolist(), x.tolist(), strict=True)
    return "".join(form.format(i=i, p=p, d=d, x=value) + "\n" for i, p, d, value in columns)


PLAIN = rows("{p},{x}")
HEADED = "phase,quadrature\n" + PLAIN


@pytest.fixture
def read(tmp_path):
    def read(content, form=None, **options):
        path = tmp_path / "shots.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        shots = read_homodyne(path, form=TableFormat(**form or {}), **options)
        return shots.columns() | {"notes": " ".join(shots.notes)}

    return read


def assert_clean(found):
    assert_allclose(found["phase"], PHASE, rtol=1e-14)
    assert_allclose(found["quadrature"], X, rtol=1e-14)


ORDINARY = {
    "no header": PLAIN,
    "pandas with no names": "0,1\n" + PLAIN,
    "MATLAB rows": rows("{p} {x};"),
    "long preamble": "".join(f"key{i},{i}\n" for i in range(400)) + HEADED,
    "tabs": rows("{p}\t{x}"),
    "bars": rows("{p} | {x}"),
    "comma and space": rows("{p}, {x}"),
    "MATLAB ascii": rows("  {p:.16e}  {x: .16e} "),
    "Fortran": rows(" {p:.16E} {x:.16E}").replace("E", "D"),
    "decimal comma": rows("{p};{x}").replace(".", ","),
    "decimal comma and spaces": rows("{p} {x}").replace(".", ","),
    "quoted decimal comma": rows('"{p}","{x}"').replace(".", ","),
    "trailing separator": "phase;x\n" + rows("{p};{x};"),
    "typographic minus": HEADED.replace(",-", ",\u2212"),
    "other order and case": "X , THETA\n" + rows("{x},{p}"),
    "degrees": "Phase (deg),Quadrature [a.u.]\n" + rows("{d},{x}"),
    "degrees by suffix": "lo_phase_deg\tx_theta\n" + rows("{d}\t{x}"),
    "degrees with spaces": "x   Phase (deg)\n" + rows("{x} {d}"),
    "degree sign in cp1252": ("Phase/°;x\r\n" + rows("{d};{x}\r")).encode("cp1252"),
    "units row": "theta,x\ndeg,a.u.\n" + rows("{d},{x}"),
    "Unicode text": ("θ\tx\n" + rows("{p}\t{x}")).encode("utf-16"),
    "savetxt header": "# run 3\n# x theta\n" + rows("{x} {p}"),
    "comment with another separator": "% columns: x, phase (deg)\n" + rows("{x}\t{d}"),
    "comment that is no header": "# my data\n" + rows("{p} {x}"),
    "title": "Homodyne run of Monday\n\n" + PLAIN,
    "title in a foreign code page": "Измерение, понедельник\n".encode("cp1251") + HEADED.encode(),
    "metadata": "sep=,\nSamples,60\nphase,scanned\n\nx,phase\n" + rows("{x},{p}"),
    "index and remarks": ",theta,x,remark\n" + rows('{i},{p},{x},"ok, {i}"'),
    "comments between rows": "n,phase,x\n" + rows("{i},{p},{x}\n#{i},0,0\n\n,,"),
    "closing remarks": rows("{p} {x} # shot {i}"),
    "joined files": "phase,x\n" + rows("{p},{x}\n\ufeffphase,x"),
    "unclosed quote": "phase,x,remark\n" + rows('{p},{x},"wide'),
}


@pytest.mark.parametrize("block", [200, text.BLOCK])
@pytest.mark.parametrize("content", ORDINARY.values(), ids=ORDINARY)
def test_an_ordinary_file_gives_the_clean_result(read, monkeypatch, content, block):
    monkeypatch.setattr(text, "BLOCK", block)
    assert_clean(read(content))


AMBIGUOUS = {
    "swapped": (rows("{x},{p}"), "may be swapped; give `columns=", {"form": {"columns": "quadrature,phase"}}),
    "unknown unit": ("phase (V),x\n" + PLAIN, "unknown unit 'v'; give `phase_unit`", {"phase_unit": "rad"}),
    "volts": ("phase,x (V)\n" + PLAIN, "`vacuum_variance`", {"vacuum_variance": 0.5}),
    "unknown names": ("a,b\n" + PLAIN, "'a', 'b'.*`columns=", {"form": {"columns": "phase=a,quadrature=2"}}),
    "three columns": (rows("{i},{p},{x}"), "no header.*`columns=", {"form": {"columns": "-,phase,x"}}),
    "two candidates": (
        "phase,x,quadrature\n" + rows("{p},{i},{x}"),
        "could each be the quadrature",
        {"form": {"columns": "phase=phase,quadrature=quadrature"}},
    ),
    "a histogram": ("phase,x,count\n" + rows("{p},{x},{i}"), "how often", {"form": {"columns": "phase,x,-"}}),
    "title like a row": ("Run 12\n" + rows("{p} {x}"), "line 1.*`skip_lines=1`", {"form": {"skip_lines": 1}}),
}


@pytest.mark.parametrize(("content", "message", "options"), AMBIGUOUS.values(), ids=AMBIGUOUS)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, content, message, options):
    with pytest.raises(InputError, match=message):
        read(content)
    assert_clean(read(content, **options))


@pytest.mark.parametrize(
    "phase",
    [np.linspace(-7, 7, 60), np.tile([0, 0.5, 1], 20), np.zeros(60), PHASE - np.pi, PHASE / 2],
    ids=["scanned", "interleaved", "locked", "centred", "half a turn"],
)
@pytest.mark.parametrize("x", [X, np.round(X * 4) / 4], ids=["fine", "coarse"])
def test_swapped_columns_are_noticed_for_any_way_of_choosing_phases(read, phase, x):
    assert_allclose(read(rows("{p},{x}", phase, x))["phase"], phase)
    with pytest.raises(InputError, match="may be swapped"):
        read(rows("{x},{p}", phase, x))


@pytest.mark.parametrize("bad", ["NaN,1", "1,", "#DIV/0!,1", "1,about 2", "1", "1,2,3", "1,1e999", "1;2"])
@pytest.mark.parametrize(("above", "line"), [("", 1), ("phase,x\n", 2), (HEADED + "\n# pause\n", 64)])
def test_a_damaged_row_is_named_and_never_dropped(read, monkeypatch, bad, above, line):
    monkeypatch.setattr(text, "BLOCK", 500)
    with pytest.raises(InputError, match=rf"shots.csv, line {line}: "):
        read(f"{above}{bad}\n{PLAIN}")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no data"),
        ("phase,x\n", "no data"),
        (PLAIN + HEADED, "line 61: .* is not a number"),
        ("phase,x\n" + PLAIN.replace(".", ","), "line 1: the header has 2 names .* rows have 4"),
        (rows("{x}"), "only one column.*`phases="),
        (rows("{x}").replace(".", ","), "only one column.*`phases="),
        (HEADED + "Mean,0.1\n", "line 62: 'Mean'"),
    ],
    ids=["empty", "header only", "late header", "commas for both", "one column", "0,5 is one", "footer"],
)
def test_unusable_files(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_an_option_cannot_contradict_the_header(read):
    with pytest.raises(InputError, match="marked as 'deg', but `phase_unit` is rad"):
        read(ORDINARY["degrees"], phase_unit="rad")


def test_what_is_skipped_or_assumed_is_noted(read):
    assert read(HEADED)["notes"] == ""
    assert "title 'Homodyne run of Monday' skipped; no header" in read(ORDINARY["title"])["notes"]
    assert "'column 1', 'remark' not used" in read(ORDINARY["index and remarks"])["notes"]
    assert "1e+08 at line 62" in read(HEADED + "100000000,0.5\n")["notes"]


def test_the_offset_is_in_the_files_units(read):
    found = read(rows("{p},{x}", -PHASE, 4 * X + 3), offset=3, vacuum_variance=8, phase_sign=-1)
    assert_allclose(found["quadrature"], X, atol=1e-14)
    assert_allclose(found["phase"], PHASE)


def test_a_file_given_twice_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text(HEADED)
    with pytest.raises(InputError, match="given twice"):
        read_homodyne([tmp_path / "a.csv", tmp_path / ".." / tmp_path.name / "a.csv"])


def test_a_column_of_decimal_commas_takes_its_phase_from_the_option(read):
    found = read(rows("{x}").replace(".", ","), phases=[90], phase_unit="deg")
    assert_allclose(found["quadrature"], X)
    assert_allclose(found["phase"], np.pi / 2)
    with pytest.raises(InputError, match="has its own phases"):
        read(HEADED, phases=[0])


def test_rows_that_were_commented_out_are_warned_of(tmp_path):
    path = tmp_path / "shots.csv"
    path.write_text("phase,quadrature\n0.1,0.3\n#0.2,0.4\n0.3,-0.5")
    shots = read_homodyne(path)
    assert len(shots.columns()["phase"]) == 2
    assert list(shots.warnings) == ["skipped_rows"]
