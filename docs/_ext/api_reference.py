"""The directive `exports`, which describes all that a package exports. No page keeps a list of names."""

import inspect
import pkgutil
import re
from functools import cache
from importlib import import_module
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective
from sphinx.util.typing import ExtensionMetadata

PACKAGES = (
    "tomo_daq",
    "tomo_daq.models",
    "tomo_daq.stream",
    "tomo_daq.view",
    "tomo_daq.testing",
    "tomo_daq_drivers",
    "tomo_daq_simulators",
)
"""An object that two of them export is described under the first."""
SIMULATORS = re.compile(r"Simulated\w+|\w+Faults|Knobs|TrapConditions|RemoteBench|QuadratureSampler")
"""The simulators have no list of exports. These are the instruments, and what their users can set."""


def _simulators() -> dict[str, Any]:
    package = import_module("tomo_daq_simulators")
    found: dict[str, Any] = {}
    # A package comes before its modules, so a class that it exports is found under the shorter name.
    for each in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        module = import_module(each.name)
        for name, value in inspect.getmembers(module, inspect.isclass):
            is_offered = value.__module__ == each.name or name in getattr(module, "__all__", ())
            if is_offered and SIMULATORS.fullmatch(name) and value not in found.values():
                found[f"{each.name}.{name}"] = value
    return found


@cache
def exports(package: str) -> dict[str, Any]:
    """What a package exports, by the full name under which it is imported."""
    if package == "tomo_daq_simulators":
        return _simulators()
    module = import_module(package)
    return {f"{package}.{name}": getattr(module, name) for name in sorted(module.__all__)}


@cache
def _homes() -> dict[Any, str]:
    """The full name under which each export is described."""
    return {value: name for package in reversed(PACKAGES) for name, value in exports(package).items()}


@cache
def full_names() -> dict[str, str]:
    """The same, by the export's own name."""
    return {name.rpartition(".")[2]: name for name in _homes().values()}


def _is_ours(value: Any) -> bool:
    return value.__module__.startswith(PACKAGES)


def _entry(name: str, value: Any) -> str:
    module, _, short = name.rpartition(".")
    heading = f"{short}\n{'-' * len(short)}\n\n.. currentmodule:: {module}\n"
    if not inspect.isclass(value):
        return f"{heading}.. autofunction:: {short}\n"
    # A class shows what it inherits only from those of our classes that have no entry of their own.
    hidden = [base.__name__ for base in value.__mro__[1:] if base in _homes() or not _is_ours(base)]
    return (
        f"{heading}.. autoclass:: {short}\n"
        f"   :members:\n   :inherited-members: {', '.join(hidden)}\n"
        "   :exclude-members: model_config, model_post_init\n"
    )


class Exports(SphinxDirective):
    """A table of a package's classes and one of its functions, then the full entries."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        found = exports(self.arguments[0])
        parts = [f".. module:: {self.arguments[0]}\n.. currentmodule:: None\n"]
        for title, wanted in (("Classes", True), ("Functions", False)):
            rows = [
                f"   ~{_homes()[value]}\n" for value in found.values() if inspect.isclass(value) == wanted
            ]
            if rows:
                parts.append(
                    f".. rubric:: {title}\n.. autosummary::\n   :signatures: none\n\n{''.join(rows)}"
                )
        parts += [_entry(name, value) for name, value in found.items() if _homes()[value] == name]
        return self.parse_text_to_nodes("\n".join(parts), allow_section_headings=True)


def _add_origin(_app: Sphinx, kind: str, name: str, value: Any, _options: Any, lines: list[str]) -> None:
    """Say where to import a class from if the page's title does not, and where its other members are."""
    if kind not in ("class", "exception") or value not in _homes():
        return
    module, _, short = name.rpartition(".")
    notes = [] if module in PACKAGES else [f"Import it with ``from {module} import {short}``."]
    if base := next((base for base in value.__mro__[1:] if base in _homes()), None):
        notes.append(f"It is a kind of :py:class:`~{_homes()[base]}`.")
    after_summary = lines.index("") if "" in lines else len(lines)
    lines[after_summary:after_summary] = ["", " ".join(notes)]


def setup(app: Sphinx) -> ExtensionMetadata:
    app.add_directive("exports", Exports)
    app.connect("autodoc-process-docstring", _add_origin, priority=600)  # after napoleon
    return {"parallel_read_safe": True}
