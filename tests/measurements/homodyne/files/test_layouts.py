"""Files that are not one shot a row beside its phase: each layout gives back the numbers written into it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tomo_daq import InputError, read_homodyne
from tomo_daq.io.tables.base import TableFormat

RNG = np.random.default_rng(1)
X = RNG.normal(0, 0.7, 60).round(4)
TIME = 1e-6 * np.arange(60) - 2e-5
MATRIX = RNG.normal(0, 0.7, (30, 4)).round(4)


def rows(template):
    return "".join(template.format(i=i, t=f"{TIME[i]:.4e}", x=x) + "\n" for i, x in enumerate(X))


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", columns=None, **options):
        (tmp_path / "a.csv").write_text(text, encoding=encoding)
        shots = read_homodyne(tmp_path / "a.csv", form=TableFormat(columns=columns), **options)
        return shots.columns() | {"notes": " ".join(shots.notes)}

    return read


RIGOL = "X,CH1,Start,Increment,\nSequence,Volt,-5.0e-04,1.0e-06\n"
RECORDINGS = {
    "values alone": rows("{x}"),
    "time and volts": rows("{t},{x}"),
    "volts and time": rows("{x} {t}"),
    "index": rows("{i}\t{x}"),
    "index and time": rows("{i};{t};{x}").replace(".", ","),
    "a constant": rows("{t},{x},5"),
    "x is the axis": "X,Y\n" + rows("{t},{x}"),
    "named": "Time (s),detector\n" + rows("{t},{x}"),
    "Rigol": RIGOL + rows("{i},{x},"),
    "Rigol with semicolons": (RIGOL + rows("{i},{x},")).replace(",", ";").replace(".", ","),
    "older Rigol": "X,CH1,\nSecond,Volt,\n" + rows("{t},{x},"),
    "Keysight": "x-axis,1\nsecond,Volt\n" + rows("{t},{x}"),
    "Tektronix": "Model,MSO54\nSample Interval,1e-06\nRecord Length,60\n\nTIME,CH1\n" + rows("{t},{x}"),
    "older Tektronix": rows(",,,{t},{x},")
    .replace(",,,", "Record Length,6.0e+01,,", 1)
    .replace("\n,,,", "\nSource,CH1,,", 1),
    "LeCroy": "LECROYWR,1,Waveform\nSegments,1,SegmentSize,60\nSegment,TrigTime,TimeSinceSegment1\n"
    "#1,01-Jan-2020 10:00:00,0\nTime,Ampl\n" + rows("{t},{x}"),
    "Siglent": "Record Length,Analog:60\nVertical Scale,0.5\nSource,CH1\nSecond,Volt\n" + rows("{t},{x}"),
    "Pico": "Time,Channel A\n(us),(V)\n\n" + rows("{t},{x}"),
    "a row with spaces": "  ".join(map(str, X)) + "\n",
    "a row with commas": "# run 1\n" + ", ".join(map(str, X)),
    "a row with decimal commas": "\t".join(map(str, X)).replace(".", ",") + "\n",
    "a row in brackets": str(X.tolist()),
}


@pytest.mark.parametrize("text", RECORDINGS.values(), ids=RECORDINGS)
@pytest.mark.parametrize("options", [{"phases": [0.5]}, {"phase_mode": "random", "encoding": "utf-16"}])
def test_the_signal_is_found_whole(read, text, options):
    assert_allclose(read(text, vacuum_variance=0.5, **options)["quadrature"], X)


def test_what_is_passed_over_is_counted(read):
    notes = read(RECORDINGS["Tektronix"], phases=[0])["notes"]
    assert "5 line(s) above its rows" in notes
    assert "'TIME' not used" in notes


def test_an_export_in_volts_needs_a_scale(read):
    with pytest.raises(InputError, match="`vacuum`"):
        read(RECORDINGS["Rigol"], phases=[0])


@pytest.mark.parametrize("top", [RIGOL, "Model,MSO54\nTIME,CH1\n"])
def test_a_damaged_first_row_is_not_taken_for_preamble(read, top):
    with pytest.raises(InputError, match=r"line \d"):
        read(top + "NaN,NaN\n" + rows("{i},{x}"), phases=[0], vacuum_variance=1)


def test_a_damaged_value_in_a_row_is_named(read):
    with pytest.raises(InputError, match="line 1: value 61, 'NaN'"):
        read(" ".join(map(str, X)) + " NaN", phases=[0])


def test_a_row_may_be_wider_than_any_table(read):
    assert len(read(",".join(map(str, np.tile(X, 100))), phases=[0])["quadrature"]) == 6000


def test_two_noisy_channels_are_not_guessed_between(read):
    text = "".join(f"{t},{x},{t},{-x}\n" for t, x in zip(TIME, X, strict=True))
    with pytest.raises(InputError, match="'column 2', 'column 4' could each be the quadrature"):
        read(text, phase_mode="random")
    assert_allclose(read(text, phase_mode="random", columns="quadrature=4,ramp=3")["quadrature"], -X)


def test_sorted_quadratures_are_not_taken_for_an_axis(read):
    text = "x,monitor\n" + "".join(f"{a},{b}\n" for a, b in zip(np.sort(X), X, strict=True))
    assert_allclose(read(text, phases=[0])["quadrature"], np.sort(X))


@pytest.mark.parametrize("text", ["values alone", "index", "named", "Rigol", "a row with spaces"])
def test_a_file_with_no_phases_is_told_the_options(read, text):
    with pytest.raises(InputError, match=r'`phase_mode="recover"`.*`phase_mode="random"`.*`phases='):
        read(RECORDINGS[text], vacuum_variance=1)


def under(header, matrix=MATRIX, separator=","):
    return header + "\n" + "".join(separator.join(map(str, row)) + "\n" for row in matrix)


DEGREES = np.array([0, 45, 90, 135])
COLUMNS = {
    "bare": (under("0,45,90,135"), "deg", DEGREES),
    "uneven": (under("90 0 30 135", separator=" "), "deg", [90, 0, 30, 135]),
    "units": (under("0deg,45deg,90deg,135deg"), None, DEGREES),
    "spaced units": (under("0 deg;45 deg;90 deg;135 deg", separator=";").replace(".", ","), None, DEGREES),
    "named": (under("phase=0°\tphase=45°\tphase=90°\tphase=135°", separator="\t"), None, DEGREES),
    "radians": (under("0,0.785398,1.570796,2.356194"), "rad", DEGREES),
    "pandas": (under(",0,45,90,135", np.column_stack([np.arange(30), MATRIX])), "deg", DEGREES),
    "a title": ("Squeezer\n\n" + under("0,45,90,135"), "deg", DEGREES),
}


@pytest.mark.parametrize(("text", "unit", "degrees"), COLUMNS.values(), ids=COLUMNS)
def test_a_column_for_each_phase(read, text, unit, degrees):
    found = read(text, phase_unit=unit)
    assert_allclose(found["quadrature"], MATRIX.T.ravel())
    assert_allclose(found["phase"], np.radians(np.repeat(degrees, 30)), atol=1e-6)


def test_a_column_of_shots_whose_phase_is_missing_is_not_dropped(read):
    with pytest.raises(InputError, match="no phase above it"):
        read(under(",45,90,135"), phase_unit="deg")


def test_a_column_for_each_phase_in_an_array(tmp_path):
    np.save(tmp_path / "a.npy", np.vstack([DEGREES, MATRIX]))
    found = read_homodyne(tmp_path / "a.npy", phase_unit="deg").columns()
    assert_allclose(found["quadrature"], MATRIX.T.ravel())


@pytest.mark.parametrize(
    ("options", "cause"),
    [({}, "from 0 to 135.*`phase_unit"), ({"phase_mode": "recover"}, "drop `phase_mode`")],
)
def test_a_header_of_phases_is_not_overruled(read, options, cause):
    with pytest.raises(InputError, match=cause):
        read(COLUMNS["bare"][0], **options)


@settings(max_examples=30, deadline=None)
@given(seed=st.integers(0, 10**6), width=st.integers(3, 12))
def test_a_first_row_of_noise_is_never_taken_for_phases(tmp_path_factory, seed, width):
    path = tmp_path_factory.mktemp("noise") / "a.txt"
    np.savetxt(path, np.random.default_rng(seed).normal(0, 1, (20, width)))
    with pytest.raises(InputError):
        read_homodyne(path, phase_unit="deg").columns()
