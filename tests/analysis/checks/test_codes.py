"""The manual lists every warning code that the product can raise."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[3]


def warning_codes(source):
    """The codes written in a call that makes a warning, or as the keys of a table that becomes warnings."""
    tree = ast.parse(source)
    found = []
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
        name = ast.unparse(call.func).rpartition(".")[2]
        if name.lstrip("_") in ("Notice", "Warn", "warn") and ast.unparse(call.func) != "warnings.warn":
            found += [*call.args[:1], *(word.value for word in call.keywords if word.arg == "code")]
    for function in (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)):
        if "Notice(code, message) for code, message in" in ast.unparse(function):
            found += [key for node in ast.walk(function) if isinstance(node, ast.Dict) for key in node.keys]
    return {node.value for node in found if isinstance(node, ast.Constant)}


def test_codes_are_found_however_they_are_written():
    source = """
def check(self):
    self._warn("a", text), Notice(message=text, code="b"), Warn(run=1, code="c"), warnings.warn("no code")
    return [Notice(code, message) for code, message in {"d": text}.items()]
"""
    assert warning_codes(source) == {"a", "b", "c", "d"}


def test_the_manual_lists_every_warning_code_and_no_other():
    files = [*ROOT.glob("tomo_daq/**/*.py"), *ROOT.glob("drivers/**/*.py")]
    raised = set().union(*(warning_codes(path.read_text(encoding="utf-8")) for path in files))
    page = (ROOT / "docs" / "reference" / "warnings.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"^\| `([a-z_]+)` \|", page, re.MULTILINE))
    assert sorted(raised - listed) == []
    assert sorted(listed - raised) == []
