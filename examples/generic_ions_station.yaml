# For a real trap, leave out `trap` and name your own function under `pmt`, as "module:function" or as
# "instrument.method".
instruments:
  trap:
    type: tomo_daq_simulators.ions.sequencer.SimulatedSequencer
    init:
      state: bell
      experiment: &experiment
        ions: 2
        schedule: pauli
        detectors: each
        readout: {bright_mean: 30, dark_mean: 1}

  pmt:
    type: tomo_daq_drivers.GenericPMT
    init:
      counts: trap.counts
      experiment: *experiment
    parameters:
      shots_per_block: {initial_value: 50}

  tomo:
    type: tomo_daq_drivers.LiveEstimator
    init:
      source: pmt
    parameters:
      target: {initial_value: bell}
      shots_per_run: {initial_value: 1800}
