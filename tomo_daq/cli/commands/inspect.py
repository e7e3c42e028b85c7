"""`tomo-daq inspect`: what a file holds, and how to read it."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tomo_daq.cli.options import Json, RunsFolder
from tomo_daq.io.file_command import TableOptions, file_commands
from tomo_daq.io.terminal import plain

if TYPE_CHECKING:
    from tomo_daq.cli.inspection import FileUse, Inspection
    from tomo_daq.io.survey import Quantity

SHOWN = 12
"""So many columns or arrays are printed. The JSON has them all."""


def inspect(
    file: Annotated[Path, typer.Argument(help="Any file, or a run's id.", metavar="FILE")],
    layout: TableOptions,
    as_json: Json = False,
    runs: RunsFolder = Path("runs"),
) -> None:
    """Say what a file holds, and print the command that reads it.

    It reads the whole file on trial, and says what would be left out or which options are still needed.
    """
    from tomo_daq.cli.inspection import inspect_file
    from tomo_daq.io.text import reading
    from tomo_daq.runs.folder import locate_run

    file = locate_run(file, runs)
    with reading(file):
        file.stat()
    found = inspect_file(file, layout, file_commands())
    if as_json:
        fields = asdict(found)
        print(json.dumps({"file": fields.pop("file"), **fields.pop("seen"), **fields}, allow_nan=False))
    else:
        print(plain("\n".join(_lines(found))))


def _lines(found: "Inspection") -> Iterator[str]:
    seen = found.seen
    yield f"File:    {found.file}"
    yield f"Format:  {seen.format}"
    if seen.rows is not None:
        yield f"Shape:   {seen.rows:,} row(s), {len(seen.columns):,} column(s)"
    quantities = seen.columns or seen.arrays
    labels = [
        (each.name[:40] or "(no name)") if seen.arrays else f"{index} {each.name[:40] or '(no name)'}"
        for index, each in enumerate(quantities[:SHOWN], 1)
    ]
    for label, quantity in zip(labels, quantities, strict=False):
        yield f"  {label:{max(map(len, labels))}}  {_describe(quantity, bool(seen.arrays))}"
    if len(quantities) > SHOWN:
        yield f"  and {len(quantities) - SHOWN:,} more, which --json lists"
    said = " ".join(note for use in found.readings for note in use.notes)
    yield from (f"Note:    {note}" for note in seen.notes if note not in said)
    if seen.problem:
        yield f"Problem: {seen.problem}"
    for use in found.readings:
        yield ""
        yield from _use(use)
    reasons = {name: reason for name, reason in found.declined.items() if reason != seen.problem}
    if not found.readings and reasons:
        yield "\nNo measurement recognises this file."
        yield from (f"  {name}: {reason}" for name, reason in reasons.items())


def _describe(quantity: "Quantity", with_shape: bool) -> str:
    parts = [" x ".join(f"{length:,}" for length in quantity.shape) or "one value"] if with_shape else []
    if quantity.minimum is not None:
        span = " to ".join(dict.fromkeys(f"{value:.6g}" for value in (quantity.minimum, quantity.maximum)))
        parts.append(f"{'complex, of modulus ' * quantity.complex}{span} {quantity.unit}".strip())
    if quantity.words:
        parts.append(f"words such as {', '.join(map(repr, quantity.words))}")
    if quantity.missing:
        parts.append(f"{quantity.missing:,} missing or not finite")
    return "; ".join(parts)


def _use(use: "FileUse") -> Iterator[str]:
    shots = "" if use.shots is None else f"; {use.shots:,} shots"
    yield f"{f'For {use.measurement}, it' if use.measurement else 'It'} holds {use.holds}{shots}."
    yield from (f"  Note: {note}" for note in use.notes)
    yield from (f"  Warning: {warning['code']}: {warning['message']}" for warning in use.warnings)
    if use.problem:
        yield f"  Not read as it is: {use.problem}"
    yield from (f"  Missing {flag}: {reason}" for flag, reason in use.missing.items())
    if use.command or use.template:
        yield "  Run:" if use.command else "  Fill in what is missing, and run:"
        yield f"    {use.command or use.template}"
