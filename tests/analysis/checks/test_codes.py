import re
from pathlib import Path

ROOT = Path(__file__).parents[3]


def test_the_manual_lists_every_warning_code_and_no_other():
    files = [*ROOT.glob("tomo_daq/**/*.py"), *ROOT.glob("drivers/**/*.py")]
    source = "\n".join(path.read_text(encoding="utf-8") for path in files)
    raised = set(re.findall(r'(?:Notice|warn)\(\s*"([a-z_]+)"', source))
    page = (ROOT / "docs" / "warnings.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"^\| `([a-z_]+)` \|", page, re.MULTILINE))
    assert raised - listed == set()
    assert [code for code in listed if f'"{code}"' not in source] == []
