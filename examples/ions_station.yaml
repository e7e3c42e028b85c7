# For a real ARTIQ master, put your own instruments in place of `trap`, and give the master's address under
# `pmt`. Real ones listen on port 3250.
instruments:
  pmt:
    type: tomo_daq_drivers.ArtiqPMT
    address: 127.0.0.1
    port: 13250
    init:
      experiment: &experiment
        ions: 2
        schedule: pauli
        detectors: each
        readout: {bright_mean: 30, dark_mean: 1}

  trap:
    type: tomo_daq_simulators.artiq.SimulatedArtiq
    port: 13250
    init:
      experiment: *experiment
      state: bell

  # With no address, it starts a service of its own.
  tomo:
    type: tomo_daq_drivers.LiveEstimator
    init:
      source: pmt
    parameters:
      target: {initial_value: bell}
      shots_per_run: {initial_value: 1800}
      interval_width: {initial_value: 0.05}
