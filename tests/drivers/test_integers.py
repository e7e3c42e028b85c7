import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qcodes.parameters import DelegateParameter
from qcodes.validators import Enum, Ints, MultiType, Numbers

from tests.support.ion_lab import PAULI
from tomo_daq_drivers import (
    AlazarHomodyne,
    ArtiqPMT,
    GenericHomodyne,
    GenericPMT,
    LeCroyHomodyne,
    LiveEstimator,
    NIDaqPMT,
)
from tomo_daq_drivers.integers import as_integer
from tomo_daq_simulators.instrument import whole


def whole_values(validator):
    """Integers that a validator accepts, or none if it also accepts fractions."""
    if isinstance(validator, MultiType):
        parts = validator.validators
        return [] if any(isinstance(each, Numbers) for each in parts) else whole_values(parts[0])
    if isinstance(validator, Ints):
        return [max(validator.min_value, 2) * getattr(validator, "divisor", 1)]
    return (
        [value for value in validator.valid_values if type(value) is int] if type(validator) is Enum else []
    )


def test_every_integer_setting_takes_a_whole_number_of_any_type_and_nothing_else(request, endpoint):
    kinds = ("lecroy", "alazar", "digitizer", "artiq", "nidaq", "sequencer")
    options = [{}] * 3 + [{"experiment": PAULI}] * 3
    simulators = [
        request.getfixturevalue(f"simulated_{kind}")(name=kind, **each)
        for kind, each in zip(kinds, options, strict=True)
    ]
    lecroy, alazar, digitizer, artiq, nidaq, sequencer = simulators
    drivers = [
        LeCroyHomodyne("scope", lecroy.address, lecroy.port),
        AlazarHomodyne("card", api=alazar.api),
        GenericHomodyne("any_scope", digitizer.read_traces, sample_rate=500e6),
        ArtiqPMT("master", artiq.address, artiq.port, experiment=PAULI),
        NIDaqPMT(
            "board", nidaq.address, nidaq.port, experiment=PAULI, setting=nidaq.setting, burst=nidaq.burst
        ),
        GenericPMT("any_pmt", sequencer.counts, experiment=PAULI),
        LiveEstimator("tomo", endpoint, source="any_pmt"),
    ]
    settings = {
        parameter: values[-1]
        for instrument in (*drivers, *simulators)
        for parameter in instrument.parameters.values()
        if parameter.settable and (values := whole_values(parameter.vals))
    }
    some = "scope_cutoff scope_sample_bits card_trigger_delay any_scope_samples_per_shot board_settling_shots"
    some += " master_histogram_bins any_pmt_min_rounds tomo_window_shots digitizer_records nidaq_setting"
    assert {parameter.full_name for parameter in settings} >= set(some.split())

    for parameter, value in settings.items():
        for given_as in (float(value), np.float64(value), np.int64(value), np.nextafter(value, 0)):
            parameter(given_as)
            for read in (parameter.cache.get(), parameter()):
                assert (type(read), read) == (int, value), parameter.full_name
        for bad in (value + 0.5, math.nan, math.inf, True, np.True_, str(value)):
            with pytest.raises((TypeError, ValueError), match=parameter.full_name):
                parameter(bad)
        assert parameter() == value


def test_limits_still_hold_also_through_a_delegate_and_for_a_labs_own_setting(simulated_digitizer):
    scope = GenericHomodyne("scope", simulated_digitizer().read_traces, sample_rate=500e6)
    averages = scope.add_setting("averages", 4.0, Ints(1, 8))
    assert type(averages()) is int
    delegate = DelegateParameter("photons", source=scope.cutoff)
    delegate(3.0)
    assert type(scope.cutoff()) is int
    with pytest.raises(ValueError, match="between 1 and 8"):
        averages(9.0)
    with pytest.raises(TypeError, match="not an int"):
        delegate(3.5)
    scope.sideband(2.000001)
    assert scope.sideband() == 2.000001


def test_lost_ions_are_whole_numbers(simulated_sequencer):
    trap = simulated_sequencer(experiment=PAULI)
    trap.lost_ions([1.0])
    assert repr(trap.lost_ions()) == "(1,)"
    with pytest.raises(TypeError, match="not a whole number"):
        trap.lost_ions([True])


@given(st.integers(-(10**6), 10**6), st.integers(1, 10**4), st.integers(2, 50))
def test_every_point_of_a_sweep_in_whole_steps_is_its_integer(start, step, points):
    expected = list(range(start, start + step * points, step))
    swept = np.linspace(expected[0], expected[-1], points)
    assert repr([as_integer(value) for value in swept]) == repr(list(map(whole, swept))) == repr(expected)
