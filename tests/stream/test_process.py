import pytest

from tests.support.stream_rig import until
from tomo_daq import StreamError
from tomo_daq.stream.process import ChildProcess

TALKATIVE = """
import sys, threading
print("a line with no end", end="", file=sys.stderr, flush=True)
from tomo_daq.stream.process import report_ready
done = threading.Event()
report_ready(done.set, answer=42)
print("\\N{MICRO SIGN}s " * 30_000 + "more than a pipe holds", file=sys.stderr)
done.wait()
print("last words", file=sys.stderr)
"""


@pytest.fixture
def module(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    return tmp_path / "lab_child.py"


def test_what_a_child_prints_reaches_pythons_own_standard_error(module, capsys):
    module.write_text(TALKATIVE)
    child = ChildProcess(module.stem)
    assert child.report["answer"] == 42
    child.stop()
    assert not child.running
    printed = []
    until(lambda: printed.append(capsys.readouterr().err) or "".join(printed).endswith("last words\n"))
    assert "".join(printed).startswith("a line with no end\N{MICRO SIGN}s ")


def test_a_child_that_cannot_start_has_its_cause_in_the_error(module):
    module.write_text("import a_missing_library")
    with pytest.raises(StreamError, match=r"lab_child did not start.*No module named 'a_missing_library'"):
        ChildProcess(module.stem)
