"""The rules of CONTRIBUTING.md that the import contracts cannot check."""

import ast
import inspect
import re
from collections import Counter, defaultdict
from pathlib import Path

import tomo_daq
import tomo_daq_drivers
from tomo_daq.entry_points import MEASUREMENTS, installed

ROOT = Path(__file__).parents[1]
SOURCE = {
    path.relative_to(ROOT): ast.parse(path.read_text(encoding="utf-8"))
    for package in ("tomo_daq", "drivers", "simulators")
    for path in (ROOT / package).rglob("*.py")
}


def nodes(kind, wanted=lambda path: True):
    return [
        (path, node)
        for path in filter(wanted, SOURCE)
        for node in ast.walk(SOURCE[path])
        if isinstance(node, kind)
    ]


def is_shared(path):
    return path.parts[0] != "simulators" and "measurements" not in path.parts


def test_no_shared_code_asks_which_measurement_it_has():
    theirs = {node.name for _, node in nodes(ast.ClassDef, lambda path: "measurements" in path.parts)}
    asked = [
        f"{path}:{call.lineno}"
        for path, call in nodes(ast.Call, is_shared)
        if ast.unparse(call.func) in ("isinstance", "issubclass")
        and theirs & set(re.findall(r"\w+", ast.unparse(call.args[1])))
    ]
    kinds = "|".join(installed(MEASUREMENTS))
    asked += [
        f"{path}:{comparison.lineno}"
        for path, comparison in nodes(ast.Compare, is_shared)
        if re.search(rf"kind.*'({kinds})'", ast.unparse(comparison))
    ]
    assert asked == []


def test_only_the_commands_spell_flags():
    def is_library(path):
        commands = {"cli", "command.py", "file_command.py", "terminal.py", "source.py", "simulators"}
        return not commands & set(path.parts)

    docstrings = {id(node.value) for _, node in nodes(ast.Expr)}
    spelled = [
        f"{path}:{node.lineno}"
        for path, node in nodes(ast.Constant, is_library)
        # A whole command to type, such as "tomo-daq serve --keys", is no option of the running one.
        if id(node) not in docstrings
        and re.search(r"(?<![\w-])--[a-z]", re.sub(r"`\w[\w-]+ [^`]*`", "", str(node.value)))
    ]
    assert spelled == []


def test_no_folder_is_a_heap():
    modules = Counter(path.parent for path in SOURCE if path.name != "__init__.py")
    assert {folder: count for folder, count in modules.items() if count > 15} == {}


def test_no_two_classes_have_the_same_name():
    places = defaultdict(list)
    for path, node in nodes(ast.ClassDef):
        places[node.name].append(str(path))
    assert {name: paths for name, paths in places.items() if len(paths) > 1} == {}


def test_every_export_and_its_own_public_methods_have_docstrings():
    bare = []
    for package in (tomo_daq, tomo_daq_drivers):
        for name in package.__all__:
            export = getattr(package, name)
            bare += [] if export.__doc__ else [name]
            for member in vars(export) if inspect.isclass(export) else ():
                value = getattr(export, member, None)
                is_code = inspect.isfunction(value) or isinstance(value, property)
                if is_code and not member.startswith(("_", "model_")) and not inspect.getdoc(value):
                    bare.append(f"{name}.{member}")
    assert bare == []


def test_tests_import_neither_benchmarks_nor_one_another():
    pattern = r"^\s*(?:from|import) (benchmarks|tests(?!\.support\b))\b"
    files = [*(ROOT / "tests").rglob("*.py"), *(ROOT / "benchmarks").glob("*.py")]
    found = [
        str(path.relative_to(ROOT))
        for path in files
        for package in re.findall(pattern, path.read_text(encoding="utf-8"), re.MULTILINE)
        if not package == path.parent.name == "benchmarks"
    ]
    assert found == []
