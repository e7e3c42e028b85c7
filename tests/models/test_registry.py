"""Measurements from other packages: found if installed, and named if not."""

import json
import os
import re
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from typing import Literal

import numpy as np
import pytest

from tests.support.commands import refusal
from tests.support.stream_rig import Port, service_in_thread, until
from tomo_daq import Client, InputError, Pauli, Sender, StreamError, Window, private_service
from tomo_daq.entry_points import MEASUREMENTS, installed
from tomo_daq.models.registry import model_class, parse_model
from tomo_daq.runs.writer import RunWriter, create_run_file
from tomo_daq.view.frame_source import FrameSource

PLUGIN = Path(__file__).parents[2] / "examples" / "plugin"
SEND = """
import sys
from displaced_counting.model import DisplacedCounting
from tomo_daq import Sender

with Sender(sys.argv[1], DisplacedCounting(cutoff=1, displacements=[(0, 0)], resolved=1)) as run:
    run.send(counts=[[7, 3]])
"""


def python(*arguments, path, cwd):
    environment = {key: value for key, value in os.environ.items() if not key.startswith("PYTEST")}
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, [str(path), os.environ.get("PYTHONPATH")]))
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=environment, cwd=cwd, capture_output=True, text=True, check=False)


@pytest.fixture(scope="module")
def plugin(tmp_path_factory):
    """The example, installed in a folder that only chosen processes have on their path."""
    folder = tmp_path_factory.mktemp("plugin")
    install = ["install", "--no-index", "--no-build-isolation", "--target", folder, PLUGIN]
    result = python("-m", "pip", *install, path=folder, cwd=folder)
    assert result.returncode == 0, result.stderr
    return folder


@pytest.fixture
def register(tmp_path, monkeypatch):
    """Installs a package that holds nothing but these entry points."""

    def register(name, *lines):
        folder = tmp_path / f"{name}-1.dist-info"
        folder.mkdir()
        (folder / "METADATA").write_text(f"Name: {name}\nVersion: 1\n")
        (folder / "entry_points.txt").write_text("\n".join([f"[{MEASUREMENTS}]", *lines]))
        monkeypatch.syspath_prepend(tmp_path)
        installed.cache_clear()
        model_class.cache_clear()

    yield register
    installed.cache_clear()
    model_class.cache_clear()


def test_the_example_passes_its_own_tests_once_it_is_installed(plugin, tmp_path):
    (tmp_path / "test_plugin.py").write_bytes((PLUGIN / "test_displaced_counting.py").read_bytes())
    result = python("-m", "pytest", "-q", "-W", "error", "--timeout", "120", path=plugin, cwd=tmp_path)
    assert result.returncode == 0, result.stdout


def test_a_service_without_the_plugin_refuses_the_run_by_name_and_goes_on(plugin, endpoint, tmp_path):
    result = python("-c", SEND, endpoint, path=plugin, cwd=tmp_path)
    assert "StreamError: the service refused the run: the service lacks the plugin" in result.stderr
    assert "the measurement 'displaced_counting' is not installed" in result.stderr
    assert "in __init__" in result.stderr
    with Sender(endpoint, Pauli(1)) as run, Client(endpoint) as client:
        assert [each.id for each in client.runs()] == [run.id]


def test_a_stored_run_of_a_missing_plugin_is_listed_and_refused_by_name(plugin, runs, monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.syspath_prepend(plugin)
        with private_service(runs) as service:
            assert python("-c", SEND, service.endpoint, path=plugin, cwd=tmp_path).returncode == 0
    (path,) = runs.glob("*.sqlite")
    message = refusal("reconstruct", "run", path)
    assert "'displaced_counting' is not installed" in message
    assert "damaged" not in message
    with private_service(runs) as service, Client(service.endpoint) as client:
        assert [(run.kind, run.shots) for run in client.runs()] == [("displaced_counting", 10)]
    result = python("-m", "tomo_daq.cli", "reconstruct", "run", path, path=plugin, cwd=tmp_path)
    assert "from 10 shots" in result.stdout, result.stderr


@pytest.fixture
def has_plugin(monkeypatch):
    """`has_plugin(module, False)` makes that module's `model_class` fail as if Pauli were not installed."""

    def without_pauli(kind):
        if kind == "pauli":
            raise InputError("the measurement 'pauli' is not installed")
        return model_class(kind)

    return lambda module, has: monkeypatch.setattr(
        f"{module}.model_class", model_class if has else without_pauli
    )


@pytest.mark.parametrize("outcome", ["completed", "open", "abandoned"])
def test_a_service_leaves_a_run_of_a_missing_plugin_alone_and_names_it(runs, outcome):
    class Absent(Pauli):
        kind: Literal["absent"] = "absent"

    runs.mkdir(exist_ok=True)
    path = create_run_file(runs, "old", "", Absent(1), {}, {})
    with closing(RunWriter(path)) as writer:
        writer.append(1, "batch", 6, None, {"counts": np.ones((3, 2), int)})
        writer.set_outcome(outcome)
        writer.commit()
    before = path.read_bytes()
    with service_in_thread(runs, patience=0.001) as endpoint, Client(endpoint) as client:
        for ask in (client.estimate, lambda run: client.set_window(run, Window(shots=3))):
            with pytest.raises(InputError, match=r"service lacks.*'absent'"):
                ask("old")
        with pytest.raises(StreamError, match=r"service lacks.*'absent'"):
            list(client.watch("old"))
        shown = json.loads(FrameSource(client).frame("old"))["status"]
        assert shown["state"] == "trouble"
        assert re.match(r"the service lacks.*'absent' is not installed", shown["message"])
        with Sender(endpoint, Pauli(1)) as other:
            other.send(counts=np.ones((3, 2)))
            assert other.estimate().shots == 6
    for options in ([], ["--skip-damaged"]):
        message = refusal("reconstruct", "run", path, *options)
        assert "'absent' is not installed" in message
        assert "damaged" not in message
    assert path.read_bytes() == before


def test_an_open_run_waits_while_its_service_lacks_the_plugin_and_loses_nothing(runs, has_plugin):
    counts, service = np.ones((3, 2)), "tomo_daq.stream.protocol.run_validation"
    with Port() as port:
        with service_in_thread(runs, port.endpoint):
            run = Sender(port.endpoint, Pauli(1))
            run.send(counts=counts)
            run.flush()
        has_plugin(service, False)
        with service_in_thread(runs, port.endpoint):
            run.send(counts=counts)
            until(lambda: "service lacks the plugin" in run._outbox.obstacle())
            assert run.stored == 6
        has_plugin(service, True)
        with service_in_thread(runs, port.endpoint), run:
            assert run.estimate().shots == 12


def test_the_page_says_when_only_the_view_lacks_the_plugin(runs, has_plugin):
    with service_in_thread(runs) as endpoint, Client(endpoint) as client:
        with Sender(endpoint, Pauli(1)) as run:
            run.send(counts=np.ones((3, 2)))
            run.estimate()
        has_plugin("tomo_daq.models.registry", False)
        shown = json.loads(FrameSource(client).frame())["status"]
    assert shown["message"] == "On the view's side, the measurement 'pauli' is not installed"


def test_a_sender_says_that_a_model_of_its_own_script_must_be_installed(endpoint):
    class Local(Pauli):
        kind: Literal["local"] = "local"

    with pytest.raises(InputError, match="'local' is not installed"):
        Sender(endpoint, Local(1))


@pytest.mark.parametrize(
    "kind", ["this", "this:s", "tomo_daq.measurements.povm.model:Povm", "", None, ["ions"]]
)
def test_a_description_cannot_choose_what_is_imported(kind):
    with pytest.raises(InputError, match=r"not installed|no field kind"):
        parse_model({"kind": kind, "operators": np.eye(1)[None].tolist()})
    assert "this" not in sys.modules


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("broken = no_such_module:Model", "'broken' of the package extra cannot be loaded"),
        ("broken = json:loads", "must name a subclass of Model"),
        ("broken = tomo_daq:Pauli", "whose kind is 'broken'"),
        ("pauli = tomo_daq:Povm", "both provide 'pauli'"),
    ],
)
def test_a_faulty_plugin_is_named_and_harms_no_other_measurement(register, entry, cause):
    register("extra", entry)
    with pytest.raises(InputError, match=cause):
        parse_model({"kind": entry.split()[0]})
    assert parse_model({"kind": "homodyne", "cutoff": 2}).dimension == 3
