import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tomo_daq.view.access import refusal


@pytest.mark.parametrize("host", ["127.0.0.1:5751", "localhost:9000", "LOCALHOST", "[::1]:5751"])
def test_loopback_passes_on_any_port(host):
    assert not refusal(host, None, "127.0.0.1")
    assert not refusal(host, f"http://{host}", "127.0.0.1")


@pytest.mark.parametrize(
    "host",
    [None, "", "other.test", "localhost.other.test", "127.0.0.1.other.test", "a@localhost", "192.0.2.1"],
)
def test_other_hosts_are_refused(host):
    assert "Host" in refusal(host, None, "127.0.0.1")


@pytest.mark.parametrize("origin", ["", "null", "http://localhost:1", "http://localhost:5751.other.test"])
def test_other_origins_are_refused(origin):
    assert "Origin" in refusal("localhost:5751", origin, "127.0.0.1")


def test_beyond_loopback_addresses_and_our_own_name_pass():
    assert not refusal("192.0.2.1:5751", None, "0.0.0.0")
    assert not refusal(f"{socket.gethostname()}:5751", None, "0.0.0.0")
    assert not refusal("lab.test:5751", None, "lab.test")
    assert refusal("other.test:5751", None, "0.0.0.0")


@given(st.text())
def test_no_name_under_another_domain_passes(prefix):
    assert refusal(f"{prefix}.test", None, "127.0.0.1")
