"""Two modes and heterodyne detection in a QCoDeS measurement."""

import numpy as np
import pytest
from qcodes.dataset import ArraySweep, dond

from tests.support.simulated_light import HETERODYNE
from tomo_daq import InstrumentError
from tomo_daq_drivers import GenericHomodyne, LiveEstimator, ShotSource


class HeterodyneSource(ShotSource):
    def measurement_model(self):
        return HETERODYNE.model

    def calibration_record(self):
        return {}

    def take_shots(self, sink, shots, stop):
        sink.send(**HETERODYNE.shots(shots))


def saved(dataset, name):
    return dataset.get_parameter_data(f"tomo_{name}")[f"tomo_{name}"][f"tomo_{name}"]


def test_a_sweep_of_two_detectors_saves_the_entanglement(simulated_two_mode_digitizer, service, experiment):
    bench = simulated_two_mode_digitizer(
        state="noon:1:0.7", efficiency=(0.9, 0.7), monitors=2, sample_rate=250e6, samples=50
    )
    scope = GenericHomodyne(
        "scope",
        bench.read_traces,
        sample_rate=bench.sample_rate(),
        detectors=2,
        signal_shutter=bench.signal_shutter,
        lo_shutter=bench.lo_shutter,
    )
    scope.cutoff(2)
    scope.calibration_shots(10_000)
    scope.detector0.optical_efficiency(0.9)
    scope.detector1.optical_efficiency(0.7)
    scope.calibrate()
    tomo = LiveEstimator("tomo", service.endpoint, source=scope)
    tomo.target("single-photon:0.7")
    tomo.confidence(0.99)
    assert "log_negativity" in [column.name for column in tomo.plot_columns()]
    dataset, _, _ = dond(ArraySweep(tomo.shots_per_run, [6000, 12_000]), *tomo.columns(), exp=experiment)
    assert saved(dataset, "fidelity") == pytest.approx([1, 1], abs=0.12)
    assert saved(dataset, "log_negativity_low") == pytest.approx([0.85, 0.85], abs=0.15)
    assert saved(dataset, "photons_in_mode_1") == pytest.approx([0.5, 0.5], abs=0.06)
    # The element <1,0| rho |0,1>.
    assert saved(dataset, "density_matrix")[-1, 3, 1] == pytest.approx(np.exp(0.7j) / 2, abs=0.06)
    with pytest.raises(InstrumentError, match="one mode"):
        tomo.wigner()
    scope.detector1.optical_efficiency(0.8)
    with pytest.raises(InstrumentError, match=r"detector1.optical_efficiency has changed"):
        tomo.log_negativity()


@pytest.mark.usefixtures("close_instruments")
def test_a_heterodyne_source_saves_the_figures_and_pictures_of_one_mode(service, experiment):
    tomo = LiveEstimator("tomo", service.endpoint, source=HeterodyneSource("receiver"))
    tomo.target(HETERODYNE.state)
    tomo.confidence(0.99)
    dataset, _, _ = dond(*tomo.columns(), exp=experiment)
    low, high = (saved(dataset, f"mean_photon_number_{end}").item() for end in ("low", "high"))
    assert low < HETERODYNE.value < high < low + 0.2
    assert saved(dataset, "density_matrix")[1, 0] == pytest.approx(0.6 * 0.64j, abs=0.04)
    cell = (tomo.x()[1] - tomo.x()[0]) ** 2
    assert saved(dataset, "wigner").sum() * cell == pytest.approx(1, abs=0.01)
    assert tomo.wigner_map in tomo.plot_columns(sweeps=0)
