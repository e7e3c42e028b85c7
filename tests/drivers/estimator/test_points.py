"""A reading belongs to one acquisition and one set of settings: the right value is saved, or none."""

import itertools
import math
import threading

import numpy as np
import pytest
from qcodes.dataset import ArraySweep, Measurement, do0d, dond
from qcodes.parameters import DelegateParameter, Parameter, ScaledParameter

from tests.support.ion_lab import READOUT
from tomo_daq import InstrumentError, target_state
from tomo_daq_drivers import LiveEstimator
from tomo_daq_drivers.counter import PhotonCounter

ION = {"ions": 1, "schedule": "pauli", "readout": READOUT}
LEVELS = [20, 30, 40]


class Lamp(PhotonCounter):
    """Counts `level` photons in every gate, so each figure tells which point it was taken at."""

    def __init__(self, name):
        super().__init__(name, ION)
        self.level = self.add_parameter("level", set_cmd=None, initial_value=25)
        self.halfway = lambda: None

    def get_idn(self):
        return {}

    def count_photons(self, tally, stop):
        while not (tally.done or stop.wait(0.001)):
            tally.add([(np.arange(30) % 3, np.full((30, 1), self.level()))])
            self.halfway()


@pytest.fixture
def pmt(close_instruments):
    return Lamp("pmt")


@pytest.fixture
def tomo(pmt, service):
    """It already holds an estimate, as it does after a first try by hand."""
    tomo = LiveEstimator("tomo", service.endpoint, source=pmt)
    tomo.shots_per_run(60)
    tomo.target("ket:0")
    tomo.acquire()
    return tomo


def saved(dataset, parameter):
    name = parameter.register_name
    return dataset.get_parameter_data(name)[name][name].tolist()


def loop(experiment, *parameters):
    measurement = Measurement(experiment)
    for parameter in parameters:
        measurement.register_parameter(parameter)
    return measurement.run()


WRAPPERS = {
    "itself": lambda source: source,
    "delegate": lambda source: DelegateParameter("mine", source=source),
    "delegate of a delegate": lambda source: DelegateParameter(
        "mine", source=DelegateParameter("inner", source=source), scale=2
    ),
    "scaled": lambda source: ScaledParameter(source, gain=2, name="mine"),
    "function": lambda source: Parameter("mine", get_cmd=lambda: 1 - source()),
}


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_reading_before_the_acquisition_or_without_one_is_refused(pmt, tomo, experiment, wrapper):
    sweep = ArraySweep(pmt.level, LEVELS)
    for reading in (tomo.fidelity, pmt.mean_count):
        mine = WRAPPERS[wrapper](reading)
        with pytest.raises(InstrumentError, match=r"was read (from|before).*acquisition"):
            dond(sweep, mine, tomo.acquisition, exp=experiment)
        assert experiment.last_data_set().number_of_results == 0
        with pytest.raises(InstrumentError, match="flat line"):
            dond(sweep, mine, exp=experiment)
        assert experiment.last_data_set().number_of_results == 1
        assert len(saved(dond(sweep, tomo.acquisition, mine, exp=experiment)[0], mine)) == 3


def test_a_later_read_of_the_source_does_not_excuse_an_early_delegate(pmt, tomo, experiment):
    mine = DelegateParameter("mine", source=tomo.fidelity)
    with pytest.raises(InstrumentError, match="mine was read before"):
        dond(ArraySweep(pmt.level, LEVELS), mine, *tomo.columns(), exp=experiment)


@pytest.mark.parametrize("name", ["shots", "shot_rate", "count_rate", "mean_count", "histogram"])
def test_every_figure_of_a_counter_is_checked(pmt, experiment, name):
    take = Parameter("take", get_cmd=lambda: len(pmt.acquire(30)["photons"]))
    with pytest.raises(InstrumentError, match=f"pmt.{name} was read before"):
        dond(ArraySweep(pmt.level, LEVELS), pmt.parameters[name], take, exp=experiment)


@pytest.mark.parametrize("threads", [False, True])
def test_every_order_gives_the_right_values_or_an_error(pmt, tomo, experiment, threads):
    mine = DelegateParameter("mine", source=pmt.mean_count)
    for order in itertools.permutations([tomo.acquisition, pmt.mean_count, mine]):
        try:
            dataset, _, _ = dond(ArraySweep(pmt.level, LEVELS), *order, exp=experiment, use_threads=threads)
        except InstrumentError:
            assert threads or order[0] is not tomo.acquisition
        else:
            assert saved(dataset, pmt.mean_count) == saved(dataset, mine) == LEVELS


def test_a_threaded_sweep_saves_the_sources_figures_under_their_own_point(pmt, tomo, experiment):
    sweep = ArraySweep(pmt.level, LEVELS)
    dataset, _, _ = dond(sweep, tomo.acquisition, pmt.mean_count, exp=experiment, use_threads=True)
    assert saved(dataset, pmt.mean_count) == LEVELS


def test_a_figure_of_half_an_acquisition_is_refused(pmt, experiment):
    blocks = itertools.count()
    pmt.halfway = lambda: next(blocks) or pmt.shots()
    with loop(experiment, pmt.shots) as saver:
        pmt.acquire(60)
        with pytest.raises(InstrumentError, match="middle of the acquisition"):
            saver.add_result((pmt.shots, 30))


@pytest.mark.parametrize("by_name", [False, True])
def test_a_hand_written_loop_that_reads_first_is_refused(pmt, tomo, experiment, by_name):
    for reading in (pmt.mean_count, DelegateParameter("mine", source=tomo.purity)):
        key = reading.register_name if by_name else reading
        with loop(experiment, reading) as saver:
            tomo.acquire()
            saver.add_result((key, reading()))
            early = reading()
            tomo.acquire()
            with pytest.raises(InstrumentError, match="was read before"):
                saver.add_result((key, early))


def test_reading_again_does_not_excuse_saving_the_early_value(pmt, tomo, experiment):
    def show():
        print(pmt.mean_count())

    with pytest.raises(InstrumentError, match="was read before"):
        dond(ArraySweep(pmt.level, LEVELS), pmt.mean_count, tomo.acquisition, show, exp=experiment)


def test_correct_programs_are_left_alone(pmt, tomo, experiment):
    def own_run():
        tomo.acquire()
        return pmt.mean_count() + 0 * tomo.purity()

    sweep = ArraySweep(pmt.level, LEVELS)
    first, second = (Parameter(name, get_cmd=own_run) for name in ("first", "second"))
    dataset, _, _ = dond(sweep, first, second, exp=experiment, break_condition=lambda: tomo.fidelity() > 2)
    assert saved(dataset, first) == saved(dataset, second) == LEVELS

    for _ in range(2):
        assert saved(do0d(tomo.shots, pmt.mean_count, exp=experiment)[0], tomo.shots) == [60]

    kept = []
    for level in LEVELS:
        pmt.level(level)
        tomo.acquire()
        kept.append((pmt.mean_count(), tomo.shots()))
    with loop(experiment, pmt.mean_count, tomo.shots, tomo.run_id) as saver:
        for count, shots in kept:
            saver.add_result((pmt.mean_count, count), (tomo.shots, shots), (tomo.run_id, tomo.run_id()))
    assert saved(saver.dataset, pmt.mean_count) == LEVELS

    with loop(experiment, pmt.mean_count) as saver:
        for level in LEVELS:
            pmt.level(level)
            pmt.acquire(30)
            count = pmt.mean_count()
            tomo.acquire()
            saver.add_result((pmt.mean_count, count))
    assert saved(saver.dataset, pmt.mean_count) == LEVELS

    tomo.start()
    dataset, _, _ = dond(
        ArraySweep(Parameter("tick", set_cmd=None), [0, 1]),
        tomo.refresh,
        tomo.shots,
        pmt.mean_count,
        exp=experiment,
    )
    tomo.stop()
    assert saved(dataset, pmt.mean_count) == [40, 40]
    pmt.close()
    assert 0 < tomo.fidelity() < 1


def test_a_counters_figures_are_never_those_of_the_run_before(pmt, monkeypatch):
    pmt.acquire(30)
    assert pmt.mean_count() == 25
    pmt.level(35)
    pmt.acquire(30)
    assert pmt.mean_count.get_latest() == 35
    threads = []
    with monkeypatch.context() as patch:
        patch.setattr(threading.Thread, "start", lambda thread: threads.append(thread))
        pmt.start(pmt.last_recording, 30)
    before_the_first_shot = pmt.shots(), math.isnan(pmt.mean_count())
    threads[0].start()
    pmt.wait()
    assert before_the_first_shot == (0, True)


def test_the_sources_figures_cover_all_stretches_of_a_run(pmt, tomo):
    tomo.interval_width(1e-6)
    tomo.max_shots(600)
    tomo.acquire()
    assert pmt.shots() == pmt.histogram().sum() == tomo.shots() == 600
    tomo.interval_width(None)
    assert tomo.fidelity_low() < tomo.fidelity_high()


def test_a_new_target_never_shows_the_old_fidelity(pmt, tomo):
    fidelity, purity = tomo.fidelity(), tomo.purity()
    for target in ("ket:1", None, "nonsense"):
        tomo.target(target)
        for read in (tomo.fidelity.get_latest, tomo.fidelity, tomo.fidelity_low, tomo.undetermined):
            with pytest.raises(InstrumentError, match=r"tomo\.target has changed"):
                read()
        assert tomo.purity() == purity
    ket = np.array(target_state("ket:0", pmt.measurement_model()))
    tomo.target(ket)
    assert tomo.fidelity() == fidelity

    tomo.start()
    ket[:] = ket[::-1].copy()
    tomo.refresh()
    with pytest.raises(InstrumentError, match=r"tomo\.target has changed"):
        tomo.fidelity()
    tomo.stop()


def test_other_settings_outdate_the_readings_that_depend_on_them(pmt, tomo):
    tomo.confidence(0.68)
    tomo.acquire()
    tomo.confidence(0.95)
    tomo.max_gap(1e-6)
    for reading, setting in ((tomo.purity_high, "confidence"), (tomo.converged, "max_gap")):
        with pytest.raises(InstrumentError, match=f"tomo.{setting} has changed"):
            reading()
    assert tomo.purity() == tomo.estimate.metrics["purity"]
    pmt.set_experiment(ION | {"readout": {"bright_mean": 50, "dark_mean": 20}})
    with pytest.raises(InstrumentError, match=r"pmt\.experiment has changed"):
        tomo.density_matrix()
    assert tomo.shots() == 60


def test_so_do_a_digitizers_settings_but_not_a_new_vacuum_record(optics):
    _, scope, tomo = optics
    tomo.acquire(2000)
    photons = tomo.mean_photon_number()
    for name, value in {"cutoff": 9, "optical_efficiency": 0.8, "phase_offset": 1, "phase_sign": -1}.items():
        with scope.parameters[name].set_to(value), pytest.raises(InstrumentError, match=f"scope.{name} has"):
            tomo.mean_photon_number()
    scope.calibrate_vacuum()
    assert tomo.mean_photon_number() == photons


def test_a_digitizers_figures_cover_all_stretches_of_a_run(optics):
    _, scope, _ = optics
    sink, each = scope.last_recording, []
    with scope.one_acquisition():
        for _ in range(2):
            scope.stream(sink, 2000)
            each.append(scope.unphased_shots())
    assert each[1] > each[0] > 0
    assert (len(sink.columns()["phase"]) + each[1]) % scope.shots_per_block() == 0


@pytest.mark.parametrize("name", ["trigger_rate", "live_fraction", "clipped_traces", "unphased_shots"])
def test_every_figure_of_a_digitizer_is_checked(optics, experiment, name):
    bench, scope, tomo = optics
    tomo.shots_per_run(1000)
    sweep, figure = ArraySweep(bench.efficiency, [1.0, 0.9]), scope.parameters[name]
    with pytest.raises(InstrumentError, match=f"scope.{name} was read before"):
        dond(sweep, figure, tomo.acquisition, exp=experiment)
    with pytest.raises(InstrumentError, match="flat line"):
        dond(sweep, figure, exp=experiment)
    dataset, _, _ = dond(sweep, tomo.acquisition, figure, exp=experiment, use_threads=True)
    assert saved(dataset, figure)[-1] == pytest.approx(figure())


def test_so_is_the_id_of_an_artiq_run(ions, experiment):
    trap, pmt, tomo = ions()
    with pytest.raises(InstrumentError, match=r"pmt\.rid was read before"):
        dond(ArraySweep(trap.white_noise, [0.0]), pmt.rid, tomo.acquisition, exp=experiment)
