"""The directive `commands`, which gives every command of `tomo-daq` a section with the text of its `--help`.

The extension sphinxcontrib-typer cannot do it, since it needs help that is formatted by Rich.
"""

import re
from collections.abc import Iterator
from typing import Any

import typer
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective
from sphinx.util.typing import ExtensionMetadata

from tomo_daq.cli.main import app as command_line


def _paragraph(text: str) -> nodes.paragraph:
    """A paragraph in which flags, and text in backticks, are set as code."""
    parts = re.split(r"(`[^`]+`|--[a-z][a-z-]*)", " ".join(text.split()))
    marked = [
        nodes.literal(text=part.strip("`")) if i % 2 else nodes.Text(part) for i, part in enumerate(parts)
    ]
    return nodes.paragraph("", "", *marked)


def _sections(context: Any) -> Iterator[nodes.section]:
    command, path = context.command, context.command_path
    if hasattr(command, "list_commands"):
        for name in command.list_commands(context):
            yield from _sections(typer.Context(command.get_command(context, name), context, info_name=name))
        return
    options = nodes.definition_list(classes=["simple"])
    for parameter in command.params:
        if record := parameter.get_help_record(context):
            term = nodes.term("", "", nodes.literal(text=record[0]))
            options += nodes.definition_list_item("", term, nodes.definition("", _paragraph(record[1])))
    title = path.partition(" ")[2]
    yield nodes.section(
        "",
        nodes.title(text=title),
        *map(_paragraph, command.help.split("\n\n")),
        nodes.literal_block(text=" ".join([path, *command.collect_usage_pieces(context)])),
        options,
        ids=[nodes.make_id(title)],
    )


class Commands(SphinxDirective):
    def run(self) -> list[nodes.section]:
        return list(_sections(typer.Context(typer.main.get_command(command_line), info_name="tomo-daq")))


def setup(app: Sphinx) -> ExtensionMetadata:
    app.add_directive("commands", Commands)
    return {"parallel_read_safe": True}
