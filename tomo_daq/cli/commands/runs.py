"""`tomo-daq runs`."""

import json
import time
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tomo_daq.errors import InputError
from tomo_daq.io.terminal import plain, say

if TYPE_CHECKING:
    from tomo_daq.runs.format import RunSummary


def runs(
    folder: Annotated[Path, typer.Argument(help="A folder of run files.")] = Path("runs"),
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    check: Annotated[
        bool, typer.Option("--check", help="Read every shot too, and exit with 2 if a file cannot be read.")
    ] = False,
) -> None:
    """List the stored runs in a folder, oldest first. No service needs to be running."""
    from tomo_daq.runs.folder import list_runs

    found, problems = list_runs(folder, check=check)
    for problem in problems:
        say(f"Warning: {problem}")
    if as_json:
        print(json.dumps({"runs": [asdict(run) for run in found]}))
    elif found:
        _print_table(found)
    else:
        say(f"There are no runs in {folder}.")
    if check and problems:
        raise InputError(
            f"{len(problems)} of the {len(problems) + len(found)} files in {folder} cannot be read"
        )


def _print_table(found: "list[RunSummary]") -> None:
    rows = [["file", "started", "id", "model", "shots", "outcome", "warnings", "name"]]
    for run in found:
        started = time.strftime("%Y-%m-%d %H:%M", time.localtime(run.started))
        outcome = f"{run.outcome} ({run.lost:,} lost)" if run.lost else run.outcome
        codes = ",".join(notice.code for notice in run.warnings)
        cells = [run.file, started, run.id, run.kind, f"{run.shots:,}", outcome, codes, run.name]
        rows.append([" ".join(plain(cell).split()) for cell in cells])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
        cells[4] = row[4].rjust(widths[4])
        print("  ".join(cells).rstrip())
