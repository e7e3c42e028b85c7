"""The extensions in docs/_ext. `.ci/run` builds the whole site with them."""

import importlib
import re
from pathlib import Path

import pytest

pytest.importorskip("sphinx", reason="needs the docs extra")

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"


@pytest.fixture
def extension(monkeypatch):
    monkeypatch.syspath_prepend(DOCS / "_ext")
    return importlib.import_module


@pytest.mark.parametrize(
    "text",
    [
        "The state |0> or |+i>, and <psi|rho|psi>.",
        "It takes *args and **columns, and gives a * b for name_ and |alpha|.",
        "The size is 2^`count`, for `Pulse`s in `.npy` files (or `a|b*`).",
        "Code may `run over\ntwo lines`.",
    ],
)
def test_a_docstring_reads_on_the_site_as_it_was_written(text, extension):
    from docutils.core import publish_doctree

    converted = extension("docstring_markup").to_restructured_text(text, {})
    assert publish_doctree(converted, settings_overrides={"halt_level": 2}).astext() == text.replace("`", "")


def test_every_package_with_exports_has_a_page(extension):
    pages = "".join(page.read_text(encoding="utf-8") for page in (DOCS / "reference" / "api").glob("*.md"))
    packages = extension("api_reference").PACKAGES
    assert sorted(re.findall(r"exports:: (\S+)", pages)) == sorted(packages)
    folders = [f"tomo_daq.{path.parent.name}" for path in (ROOT / "tomo_daq").glob("*/__init__.py")]
    assert {name for name in folders if hasattr(importlib.import_module(name), "__all__")} <= set(packages)


def test_the_reference_has_every_simulator_that_the_manual_imports(extension):
    text = "".join(page.read_text(encoding="utf-8") for page in DOCS.rglob("*.md"))
    imported = {
        ".".join(each) for each in re.findall(r"from (tomo_daq_simulators\S*) import ([A-Z]\w+)", text)
    }
    assert imported
    assert imported <= set(extension("api_reference").exports("tomo_daq_simulators"))


def test_a_class_shows_what_it_inherits_from_us_but_not_from_libraries(extension):
    reference = extension("api_reference")
    digitizer = reference.exports("tomo_daq_drivers")["tomo_daq_drivers.HomodyneDigitizer"]
    members = set(reference.own_members(digitizer))
    assert {"calibrate", "optical_efficiency"} <= members
    assert not members & {"snapshot", "IDN", "acquire"}
    scope = reference.exports("tomo_daq_drivers")["tomo_daq_drivers.LeCroyHomodyne"]
    assert reference.class_arguments(scope).startswith("(name, address, port=1861, *,")


def test_links_that_leave_the_manual_lead_to_its_own_pages(extension):
    page = DOCS / "how-to" / "extending.md"
    text = "[a](../../examples/ions_station.yaml) [b](../../CONTRIBUTING.md#layout) [c](ions.md) x[0](y)"
    assert extension("plain_markdown").with_site_links(text, page, page) == (
        "[a](../reference/examples.md#ions_stationyaml) [b](../contributing.md#layout) [c](ions.md) x[0](y)"
    )
