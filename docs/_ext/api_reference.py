"""The directive `exports`, which describes all that a package exports. No page keeps a list of names."""

import inspect
import pkgutil
import re
from functools import cache
from importlib import import_module
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.pycode import ModuleAnalyzer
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
INTERNAL = {"model_config", "model_post_init", "dump_for_first_release"}
"""Members that only pydantic and the stream's protocol use."""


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


def _is_ours(value: Any) -> bool:
    return value.__module__.startswith(PACKAGES)


def _returned(package: str) -> dict[str, type]:
    """Our classes that the package's functions return. Users hold these, though they need not import them."""
    results = [getattr(value, "__annotations__", {}).get("return") for value in exports(package).values()]
    ours = [each for each in results if inspect.isclass(each) and _is_ours(each)]
    return {f"{each.__module__}.{each.__name__}": each for each in ours}


@cache
def _homes() -> dict[Any, str]:
    """The full name under which each class and function is described."""
    homes: dict[Any, str] = {}
    for find in (exports, _returned):
        for package in PACKAGES:
            for name, value in find(package).items():
                homes.setdefault(value, name)
    return homes


@cache
def full_names() -> dict[str, str]:
    """The same, by its own name."""
    return {name.rpartition(".")[2]: name for name in _homes().values()}


def _described_base(value: type) -> type | None:
    return next((base for base in value.__mro__[1:] if base in _homes()), None)


def own_members(value: type) -> list[str]:
    """A class's public members, without those from a library or from a base that has an entry of its own."""
    elsewhere = (_described_base(value) or object).__mro__
    names: set[str] = set()
    for owner in value.__mro__:
        if owner not in elsewhere and _is_ours(owner):
            # Only the source shows the attributes that `__init__` sets, such as QCoDeS parameters.
            attributes = ModuleAnalyzer.for_module(owner.__module__).find_attr_docs()
            names.update(vars(owner), (name for place, name in attributes if place == owner.__qualname__))
    return sorted(name for name in names - INTERNAL if not name.startswith("_"))


def _entry(name: str, value: Any) -> str:
    module, _, short = name.rpartition(".")
    heading = f"{short}\n{'-' * len(short)}\n\n.. currentmodule:: {module}\n"
    if not inspect.isclass(value):
        return f"{heading}.. autofunction:: {short}\n"
    members = ", ".join(own_members(value))
    options = f"   :members: {members}\n" if members else ""
    return f"{heading}.. autoclass:: {short}\n{options}"


def _table(title: str, values: list[Any]) -> str:
    rows = "".join(f"   ~{_homes()[value]}\n" for value in values)
    return f".. rubric:: {title}\n.. autosummary::\n   :signatures: none\n\n{rows}" if rows else ""


class Exports(SphinxDirective):
    """Tables of a package's classes and functions, and then the full entries."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        (package,) = self.arguments
        exported = exports(package)
        results = {name: value for name, value in _returned(package).items() if _homes()[value] == name}
        parts = [
            f".. module:: {package}\n.. currentmodule:: None\n",
            _table("Classes", [value for value in exported.values() if inspect.isclass(value)]),
            _table("Functions", [value for value in exported.values() if not inspect.isclass(value)]),
            _table("Other classes that the functions return", list(results.values())),
            *(_entry(name, value) for name, value in (exported | results).items() if _homes()[value] == name),
        ]
        return self.parse_text_to_nodes("\n".join(parts), allow_section_headings=True)


def _add_origin(_app: Sphinx, kind: str, name: str, value: Any, _options: Any, lines: list[str]) -> None:
    """Say where a class is if the page's title does not, and where its other members are described."""
    if kind not in ("class", "exception") or value not in _homes():
        return
    module = name.rpartition(".")[0]
    notes = [] if module in PACKAGES else [f"It is in the module ``{module}``."]
    if base := _described_base(value):
        notes.append(f"It is a kind of :py:class:`~{_homes()[base]}`.")
    after_summary = lines.index("") if "" in lines else len(lines)
    lines[after_summary:after_summary] = ["", " ".join(notes)]


def class_arguments(value: Any) -> str:
    """The arguments that a user passes to a class."""
    if hasattr(value, "__signature__"):  # Pydantic lists a model's fields there.
        parameters = value.__signature__.parameters.values()
    else:  # Asked about the class itself, QCoDeS answers with the arguments of its metaclass.
        _self, *parameters = inspect.signature(value.__init__).parameters.values()
    shown = [each.replace(annotation=each.empty) for each in parameters if not each.name.startswith("_")]
    return str(inspect.Signature(shown))


def _signature(
    _app: Sphinx, kind: str, _name: str, value: Any, _options: Any, arguments: str | None, _result: str | None
) -> tuple[str, str] | None:
    """Show the true arguments, without defaults such as <factory>, and a result that has an entry."""
    if kind not in ("class", "function", "method") or not arguments:
        return None
    if kind == "class":
        arguments = class_arguments(value) if inspect.isfunction(value.__init__) else "()"
    result = getattr(value, "__annotations__", {}).get("return")
    link = f"~{_homes()[result]}" if inspect.isclass(result) and result in _homes() else ""
    return re.sub(r"=<[^>]*>+", "=...", arguments), link


def setup(app: Sphinx) -> ExtensionMetadata:
    app.add_directive("exports", Exports)
    app.connect("autodoc-process-docstring", _add_origin, priority=600)  # after napoleon
    app.connect("autodoc-process-signature", _signature)
    return {"parallel_read_safe": True}
