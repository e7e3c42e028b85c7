import pytest

from tests.support.digitizer_rigs import LAB, MODE
from tomo_daq_drivers import AlazarHomodyne, LeCroyHomodyne


@pytest.fixture
def rig(simulated_lecroy, simulated_alazar):
    """Makes a bench with a digitizer, in place of the last. Blocks are 2000 shots; calibration is rough."""
    opened = []

    def make(kind, state="coherent:1+1.2j", calibrated=True, paced=False, **options):
        while opened:
            opened.pop().close()
        if kind == "lecroy":
            bench = simulated_lecroy(state=state, paced=paced)
            digitizer = LeCroyHomodyne("digitizer", bench.address, bench.port, **LAB | options)
        else:
            bench = simulated_alazar(state=state, paced=paced)
            digitizer = AlazarHomodyne("digitizer", api=bench.api, **LAB | options)
            digitizer.records_per_buffer(500)
            digitizer.shots_per_block(2000)
        opened.extend([bench, digitizer])
        if calibrated:
            digitizer.calibration_shots(2000)
            digitizer.calibrate(MODE)
        return bench, digitizer

    return make
