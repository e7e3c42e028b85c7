# For a real oscilloscope, put your own shutter and phase instruments in place of `bench`, name their
# parameters under `scope`, and give its address. Real ones listen on port 1861.
instruments:
  bench:
    type: tomo_daq_simulators.lecroy.SimulatedLeCroy
    port: 18610
    init:
      state: "fock:1"

  scope:
    type: tomo_daq_drivers.LeCroyHomodyne
    address: 127.0.0.1
    port: 18610
    init:
      signal_shutter: bench.signal_shutter
      lo_shutter: bench.lo_shutter
      phase_control: bench.phase
    parameters:
      cutoff: {initial_value: 6}

  # With no address, it starts a service of its own.
  tomo:
    type: tomo_daq_drivers.LiveEstimator
    init:
      source: scope
    parameters:
      target: {initial_value: "fock:1"}
      shots_per_run: {initial_value: 20000}
      confidence: {initial_value: 0.95}
