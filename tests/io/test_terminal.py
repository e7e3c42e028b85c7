"""How the options that a message names are spelled on the command line."""

import shlex
from contextvars import Context

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tomo_daq.io.terminal import say, spell, use_flags

NAMES = ("phase_sign", "cutoff", "phase_unit", "phases", "skip_lines", "exact", "columns", "offset")
FLAGS = {name: "--" + name.replace("_", "-") for name in NAMES} | {"endpoint": "--to"}


def in_command(function, message):
    """Call the function as a command with these flags would, and leave no flags behind."""
    context = Context()
    context.run(use_flags, FLAGS)
    return context.run(function, message)


@pytest.mark.parametrize(
    ("message", "spelled"),
    [
        ("`phase_sign` is 1 or -1", "--phase-sign is 1 or -1"),
        ("`cutoff=12` or `skip_lines=N`", "--cutoff 12 or --skip-lines N"),
        ("`offset=-0.25`", "--offset -0.25"),
        ('`phase_unit="deg"`', "--phase-unit deg"),
        ("`phases=[0, 30, ...]`", "--phases 0,30,..."),
        ("`exact=True`", "--exact"),
        ("`endpoint`", "--to"),
        ('`columns="phase=LO,quadrature=ch1"`', "--columns phase=LO,quadrature=ch1"),
        ('`columns="phase=LO phase"`', "--columns 'phase=LO phase'"),
    ],
)
def test_an_option_becomes_its_flag(message, spelled):
    assert in_command(spell, message) == spelled
    assert in_command(spell, spelled) == spelled


@pytest.mark.parametrize(
    "message", ["`window=5`", "run `tomo-daq calibrate`", "the cutoff", "a lone `cutoff"]
)
def test_what_is_no_option_of_the_command_stays(message):
    assert in_command(spell, message) == message


def test_outside_a_command_the_python_names_stay():
    assert Context().run(spell, "give `cutoff=12`") == "give `cutoff=12`"


@given(st.text("ab *{}$;'\\=,[]", min_size=1))
def test_a_shell_reads_a_text_value_back_unchanged(value):
    assert shlex.split(in_command(spell, f'`columns="{value}"`')) == ["--columns", value]


def test_a_message_is_spelled_and_cannot_steer_the_terminal(capsys):
    in_command(say, "\x1b[2J raise `cutoff`")
    assert capsys.readouterr() == ("", "\\x1b[2J raise --cutoff\n")
