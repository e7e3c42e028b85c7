import json
import struct
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tomo_daq.errors import InputError
from tomo_daq.measurements.homodyne.calibration.mode import TemporalMode
from tomo_daq.measurements.homodyne.calibration.reducer import Reducer
from tomo_daq.measurements.homodyne.calibration.vacuum import HomodyneCalibration
from tomo_daq.measurements.homodyne.files.lecroy_waveform import parse_waveform, read_waveform
from tomo_daq_simulators.lecroy.scope import Scope
from tomo_daq_simulators.lecroy.waveform import encode
from tomo_daq_simulators.optics import Knobs, Optics

RNG = np.random.default_rng(0)
SEQUENCE = Scope(Optics(Knobs(), RNG), RNG, paced=False).record(4)
GOOD = encode(SEQUENCE, "C1", word=True, little_endian=True)
ORIGIN = len("#9000000000")


def changed(*fields):
    data = bytearray(GOOD)
    for offset, layout, value in fields:
        struct.pack_into("<" + layout, data, ORIGIN + offset, value)
    return data


@pytest.mark.parametrize("name", ["pulse_sequence.trc", "pulse.trc", "issue_1.trc"])
def test_files_from_real_oscilloscopes(reference_data, name):
    """The files are from github.com/lobis/lecroy-scope."""
    expected = json.loads((reference_data / "lecroy-traces/expected.json").read_text())[name]
    header, traces = expected["header"], read_waveform(reference_data / "lecroy-traces" / name)
    volts = traces.volts()
    assert list(volts.squeeze().shape) == expected["shape"]
    assert volts[0, :5] == pytest.approx(expected["first_volts"], abs=1e-12)
    found = [volts[-1, -1], volts.min(), volts.max(), volts.mean()]
    assert found == pytest.approx([expected[key] for key in ("last_volt", "min", "max", "mean")], abs=1e-12)
    assert traces.times.tolist() == (expected["trigger_time"] or [0])
    assert traces.starts.tolist() == (expected["trigger_offset"] or [header["horiz_offset"]])
    assert (traces.interval, traces.channel) == (header["horiz_interval"], "C2")
    assert traces.rails == (header["min_value"], header["max_value"])
    assert traces.stamp[:25] == header["trigger_time"][:25]


def test_the_truncated_real_file_is_named_as_such(reference_data):
    with pytest.raises(InputError, match=r"header\.trc: the waveform is truncated: 346 of 804346 bytes"):
        read_waveform(reference_data / "lecroy-traces/header.trc")


@pytest.mark.parametrize("word", [False, True])
@pytest.mark.parametrize("little_endian", [False, True])
@pytest.mark.parametrize("prefix", [b"", b"ALL,", b"C1:WAVEFORM ALL,"])
def test_every_encoding_gives_the_same_volts(word, little_endian, prefix):
    traces = parse_waveform(prefix + encode(SEQUENCE, "C1", word=word, little_endian=little_endian) + b"\n")
    assert traces.volts() == pytest.approx(SEQUENCE.codes["C1"] * (0.05 / 31))
    assert traces.starts.tolist() == SEQUENCE.starts.tolist()


def test_the_padding_of_an_aborted_sequence_is_left_out():
    traces = parse_waveform(changed((144, "i", 3), (128, "i", 3 * 102 - 1)))
    assert np.array_equal(traces.volts(), parse_waveform(GOOD).volts()[:3])


@pytest.mark.parametrize(
    ("field", "cause"),
    [
        ((0, "8s", b"NOTADESC"), "not a LeCroy waveform"),
        ((16, "16s", b"LECROY_1_1"), "template"),
        ((32, "h", 2), "sample type"),
        ((40, "i", -8), "lengths"),
        ((60, "i", 2**31 - 1), "truncated"),
        ((116, "i", 7), "contradicts"),
        ((136, "i", 4), "thinned"),
        ((144, "i", 5), "do not make up its 5 segments"),
        ((144, "i", 2), "do not make up its 2 segments"),
        ((156, "f", np.nan), "scale or timing"),
        ((176, "f", 0), "scale or timing"),
        ((316, "h", 1), "interleaved"),
        ((346 + 16, "d", 1e6), "trigger times"),
    ],
)
def test_a_corrupt_descriptor_is_named(field, cause):
    with pytest.raises(InputError, match=cause):
        parse_waveform(changed(field))


@pytest.mark.parametrize("template", [b"LECROY_2_2", b"LECROY_2_4", b"LECROY_2_3\0junk"])
def test_templates_of_the_same_layout_give_the_same_volts(template):
    assert np.array_equal(
        parse_waveform(changed((16, "16s", template))).volts(), parse_waveform(GOOD).volts()
    )


@pytest.mark.parametrize("sweeps", [2, 1000, 1 << 16])
def test_an_average_is_refused(sweeps):
    with pytest.raises(InputError, match=f"average of {sweeps} sweeps.*averaging of C1"):
        parse_waveform(changed((148, "i", sweeps)))


def test_a_file_that_leaves_the_number_of_sweeps_at_zero_is_no_average():
    assert len(parse_waveform(changed((148, "i", 0)))) == 4


@pytest.mark.parametrize(
    ("code", "name"), [(0, ""), (1, "a digital filter"), (2, "interpolation"), (7, "processing of type 7")]
)
def test_processing_is_named(code, name):
    assert parse_waveform(changed((318, "h", code))).processing == name


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("pulse_sequence.trc", "DC 50 ohm, bandwidth limit off"),
        ("issue_1.trc", "DC 1 Mohm, bandwidth limit on"),
    ],
)
def test_real_files_are_unprocessed_and_give_their_input_settings(reference_data, name, settings):
    traces = read_waveform(reference_data / "lecroy-traces" / name)
    assert (traces.processing, traces.input_settings) == ("", settings)


def test_every_cut_is_noticed():
    for length in range(ORIGIN + 8, len(GOOD)):
        with pytest.raises(InputError, match="truncated"):
            parse_waveform(GOOD[:length])


CALIBRATION = HomodyneCalibration(
    mode=TemporalMode(start=1e-7, interval=2e-9, weights=[1]),
    offset=0,
    vacuum_noise=1,
    vacuum_shots=1,
    span=1,
)
SPLICES = st.one_of(
    st.binary(min_size=1, max_size=8),
    st.integers(-(2**31), 2**31 - 1).map(struct.Struct("<i").pack),
    st.floats(width=32).map(struct.Struct("<f").pack),
    st.floats().map(struct.Struct("<d").pack),
)


@settings(max_examples=400)
@given(st.lists(st.tuples(st.integers(0, 104), SPLICES), max_size=4), st.binary(max_size=20))
def test_any_bytes_give_quadratures_or_our_error_in_little_memory(splices, tail):
    data = bytearray(GOOD + tail)
    for word, splice in splices:
        data[ORIGIN + 4 * word : ORIGIN + 4 * word + len(splice)] = splice
    tracemalloc.start()
    try:
        with suppress(InputError):
            reducer = Reducer(CALIBRATION, lambda *_: None)
            reducer.add(parse_waveform(data))
            assert np.isfinite(reducer.take(0.0)["quadrature"]).all()
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()
