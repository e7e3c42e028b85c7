import io
import re
import sys

import numpy as np
import pytest

from tests.support.snapshots import snapshot
from tomo_daq import Estimate, Homodyne, target_state
from tomo_daq.cli.convergence import HEIGHT, QUADRATURE_STEP, WIDTH, convergence
from tomo_daq.cli.report import live_interval

MODEL = Homodyne(cutoff=10)


class Terminal(io.TextIOWrapper):
    def isatty(self):
        return True


def estimate(shots, state="fock:1", undetermined=()):
    ket = target_state(state, MODEL)
    fit = {"log_likelihood": 0.0, "gap": 0.05, "converged": True, "iterations": 1, "evaluations": 1}
    return Estimate.assemble(
        model=MODEL, rho=np.outer(ket, ket.conj()), target=ket, shots=shots, undetermined=undetermined, **fit
    )


def drawn(monkeypatch, state, encoding="utf-8", columns=80):
    for name, value in {"TERM": "xterm", "COLORTERM": "truecolor", "COLUMNS": str(columns)}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.delenv("NO_COLOR", raising=False)
    terminal = Terminal(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stderr", terminal)
    with convergence() as show:
        show(estimate(1000, state), 0.5)
        return terminal.buffer.getvalue().decode(encoding)


def test_a_log_gets_a_row_whenever_the_shots_have_doubled(capsys):
    with convergence() as show:
        show(estimate(100, undetermined=["fidelity"]), 0)
        for shots in (150, 200, 399, 1000):
            show(estimate(shots), 0.5)
    assert [line.split() for line in capsys.readouterr().err.splitlines()] == [
        ["shots", "fidelity", "purity", "gap"],
        ["100", "?", "1.0000", "0.050"],
        ["200", "1.0000", "1.0000", "0.050"],
        ["1,000", "1.0000", "1.0000", "0.050"],
    ]


def test_a_terminal_shows_x_to_the_right_and_p_upwards(monkeypatch):
    cells = re.findall(r"38;2;\d+;(\d+);\d+;48;2;\d+;(\d+);\d+m▀", drawn(monkeypatch, "coherent:0.55+1.1j"))
    green = np.array(cells, int).reshape(HEIGHT // 2, WIDTH, 2).swapaxes(1, 2).reshape(HEIGHT, WIDTH)
    row, column = np.unravel_index(green.argmin(), green.shape)
    peak = QUADRATURE_STEP * complex(column - WIDTH // 2, HEIGHT // 2 - row)
    assert peak == pytest.approx(2**0.5 * (0.55 + 1.1j), abs=QUADRATURE_STEP / 2)


@pytest.mark.parametrize("limits", [{"encoding": "cp1252"}, {"columns": 50}])
def test_a_terminal_that_cannot_show_the_picture_gets_the_table(monkeypatch, limits):
    text = drawn(monkeypatch, "fock:1", **limits)
    assert "1,000" in text
    assert "Wigner" not in text


@pytest.mark.parametrize(("anytime", "valid"), [(True, "whenever you stop"), (False, "for one look only")])
def test_a_row_says_when_its_interval_is_valid(capsys, anytime, valid):
    live = snapshot(intervals={"fidelity": (0.6, 0.7)}, interval_shots=140, confidence=0.95, anytime=anytime)
    with convergence() as show:
        show(live.estimate, 0.5, live_interval(live))
    assert capsys.readouterr().err.endswith(f"fidelity 0.6000 to 0.7000 at 140 shots (95%, valid {valid})\n")
