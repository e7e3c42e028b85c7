"""Every device, with its simulator and the estimator, from a station file."""

import pytest
from qcodes.station import Station

HOMODYNE = """
  lab:
    type: tomo_daq_simulators.{simulator}
    {port}
    init: {{state: "coherent:1j", efficiency: 1.0, paced: false}}
  driver:
    type: tomo_daq_drivers.{driver}
    {port}
    init: {{signal_shutter: lab.signal_shutter, lo_shutter: lab.lo_shutter, {link}}}
    parameters:
      cutoff: {{initial_value: 7}}
      calibration_shots: {{initial_value: 5000}}
"""
IONS = """
  lab:
    type: tomo_daq_simulators.{simulator}
    {port}
    init:
      state: r
      shot_rate: 50000
      experiment: &experiment {{ions: 1, schedule: pauli, readout: {{bright_mean: 30, dark_mean: 1}}}}
  driver:
    type: tomo_daq_drivers.{driver}
    address: 127.0.0.1
    {port}
    init: {{experiment: *experiment, {link}}}
"""
ESTIMATOR = """
  tomo:
    type: tomo_daq_drivers.LiveEstimator
    address: 127.0.0.1
    port: {port}
    init: {{source: driver}}
    parameters:
      target: {{initial_value: "{target}"}}
      shots_per_run: {{initial_value: 3e3}}
"""
DEVICES = {
    "LeCroyHomodyne": (HOMODYNE, "lecroy.SimulatedLeCroy", "address: 127.0.0.1"),
    "AlazarHomodyne": (HOMODYNE, "alazar.SimulatedAlazar", "api: lab.api"),
    "ArtiqPMT": (IONS, "artiq.SimulatedArtiq", ""),
    "NIDaqPMT": (IONS, "nidaqmx.SimulatedNIDaq", "setting: lab.setting"),
}


@pytest.mark.parametrize("driver", DEVICES)
def test_it_loads_and_measures(driver, close_instruments, service, port, tmp_path):
    template, simulator, link = DEVICES[driver]
    port_line = "" if driver == "AlazarHomodyne" else f"port: {port}"
    target = "coherent:1j" if template is HOMODYNE else "ket:L"
    (tmp_path / "station.yaml").write_text(
        "instruments:"
        + template.format(simulator=simulator, driver=driver, port=port_line, link=link)
        + ESTIMATOR.format(port=service.endpoint.rpartition(":")[2], target=target)
    )
    station = Station(config_file=str(tmp_path / "station.yaml"), default=False)
    _, source, tomo = (station.load_instrument(name) for name in ("lab", "driver", "tomo"))
    if template is HOMODYNE:
        source.calibrate("double-exponential:100e-9:15e-9")
    tomo.acquire()
    assert tomo.fidelity() > 0.93
    assert set(station.snapshot(update=True)["instruments"]) == {"lab", "driver", "tomo"}
