# For a real digitizer, put your own instruments in place of `bench`, and name their parameters under `scope`.
# With no motorised shutter, write `signal_shutter: manual`.
instruments:
  bench:
    type: tomo_daq_simulators.digitizer.SimulatedDigitizer
    init:
      state: "fock:1"
    parameters:
      free_running: {initial_value: true}

  scope:
    type: tomo_daq_drivers.GenericHomodyne
    init:
      traces: bench.traces
      sample_rate: 500e6
      signal_shutter: bench.signal_shutter
      lo_shutter: bench.lo_shutter
      input_range: [-0.4, 0.4]
    parameters:
      phase_mode: {initial_value: random}
      cutoff: {initial_value: 6}

  tomo:
    type: tomo_daq_drivers.LiveEstimator
    init:
      source: scope
    parameters:
      shots_per_run: {initial_value: 20000}
