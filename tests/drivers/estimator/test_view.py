import socket
from urllib.parse import urlsplit

import pytest
from qcodes.station import Station

from tests.support.ion_lab import PAULI
from tests.support.stream_rig import until
from tomo_daq import Client, InputError, private_service
from tomo_daq_drivers import GenericPMT, LiveEstimator

STATION = """
instruments:
  tomo:
    type: tomo_daq_drivers.LiveEstimator
    address: "{endpoint}"
    init: {{source: pmt, view: {port}}}
"""


def test_a_station_file_starts_a_view_that_closes_with_the_estimator(
    simulated_sequencer, service, port, tmp_path, capsys
):
    pmt = GenericPMT("pmt", simulated_sequencer(experiment=PAULI).counts, experiment=PAULI)
    (tmp_path / "station.yaml").write_text(STATION.format(endpoint=service.endpoint, port=port))
    tomo = Station(pmt, config_file=str(tmp_path / "station.yaml"), default=False).load_instrument("tomo")
    view = tomo.view
    assert urlsplit(view.url).port == port
    assert f"Live view of tomo: {view.url}" in capsys.readouterr().out
    assert tomo.open_view(browser=False) is view
    tomo.confidence(0.9)
    tomo.acquire(900)
    with Client(tomo.endpoint) as client:
        assert until(lambda: client.snapshot(tomo.run_id()).confidence) == 0.9
    assert view.wait_until_shown(tomo.run_id())
    tomo.close()
    assert not view.running
    assert service.running


def test_a_view_that_cannot_start_frees_the_estimators_folder(close_instruments, runs):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="cannot listen"):
        LiveEstimator("tomo", source="pmt", runs=runs, view=taken.getsockname()[1])
    with private_service(runs) as service:
        assert service.running
    with pytest.raises(InputError, match="`view` must be True, False or a port"):
        LiveEstimator("tomo", source="pmt", view="yes")
