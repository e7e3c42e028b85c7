"""Makes a site of pages that are written to be read in the repository, with no Sphinx markup in them.

- The navigation is what each `index.md` links to, so Sphinx reports a page that its index leaves out.
- The contributors' guide and the examples lie outside `docs`. They get pages, and links to them lead there.
"""

import os
import re
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.util.typing import ExtensionMetadata

DOCS = Path(__file__).resolve().parents[1]
ROOT = DOCS.parent
GUIDE = ROOT / "CONTRIBUTING.md"
GUIDE_PAGE = DOCS / "contributing.md"
EXAMPLES = ROOT / "examples"
EXAMPLES_PAGE = DOCS / "reference" / "examples.md"
LANGUAGES = {".py": "python", ".toml": "toml", ".yaml": "yaml"}
LINK = re.compile(r"\]\((?P<path>[\w./-]+)(?P<anchor>#[^)\s]*)?\)")
"""The end of a Markdown link to a file of the repository."""


def with_site_links(text: str, source: Path, page: Path) -> str:
    """Rewrite the links of a text that was written at `source` and is shown as `page`."""

    def rewrite(link: re.Match[str]) -> str:
        target, anchor = (source.parent / link["path"]).resolve(), link["anchor"] or ""
        if not target.exists():
            return link[0]  # It is code that looks like a link, or a broken link that Sphinx will report.
        if target.is_relative_to(EXAMPLES):
            target, anchor = EXAMPLES_PAGE, _example_anchor(target)
        target = {GUIDE: GUIDE_PAGE, ROOT / "README.md": DOCS / "index.md"}.get(target, target)
        return f"]({Path(os.path.relpath(target, page.parent)).as_posix()}{anchor})"

    return LINK.sub(rewrite, text)


def _example_files() -> list[Path]:
    files = [path for path in EXAMPLES.rglob("*") if path.suffix in LANGUAGES]
    return sorted(files, key=lambda path: (path.parent, path.name))


def _example_anchor(path: Path) -> str:
    """The heading of that file on the page of examples. A folder leads to its first file."""
    first = next((file for file in _example_files() if file.is_relative_to(path)), path)
    return "#" + re.sub(r"[^\w-]", "", first.relative_to(EXAMPLES).as_posix().lower())


def _listed_examples() -> str:
    return "".join(
        f"\n## `{file.relative_to(EXAMPLES).as_posix()}`\n\n"
        f"```{{literalinclude}} /../{file.relative_to(ROOT).as_posix()}\n"
        f":language: {LANGUAGES[file.suffix]}\n```\n"
        for file in _example_files()
    )


def navigation(text: str, index: Path) -> list[str]:
    """The pages beside an index, and the indexes one folder down, in the order in which it links to them."""
    children = {*index.parent.glob("*.md"), *index.parent.glob("*/index.md")} - {index}
    linked = dict.fromkeys(link["path"] for link in LINK.finditer(text))
    return [path for path in linked if index.parent / path in children]


def _prepare_page(app: Sphinx, name: str, content: list[str]) -> None:
    page = source = DOCS / f"{name}.md"
    text = content[0]
    if page == GUIDE_PAGE:
        source, text = GUIDE, GUIDE.read_text(encoding="utf-8")
        app.env.note_dependency(GUIDE)
    text = with_site_links(text, source, page)
    if page == EXAMPLES_PAGE:
        text += _listed_examples()
    if page.name == "index.md":
        text = "\n".join([text, "```{toctree}", ":hidden:", *navigation(text, page), "```"])
    content[0] = text


def setup(app: Sphinx) -> ExtensionMetadata:
    app.connect("source-read", _prepare_page)
    return {"parallel_read_safe": True}
