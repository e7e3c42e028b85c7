import gzip

import pytest

from tests.support.file_formats import PHASE, ROWS, X, assert_shots, labview, mathematica, origin, transposed
from tomo_daq import PoissonReadout, read_homodyne, read_ion_pulses
from tomo_daq.errors import InputError

SPELLINGS = [
    ("\t", ".", "utf-8-sig", "\n"),
    ("\t", ",", "utf-16", "\r\n"),
    (",", ".", "cp1252", "\r"),
    (";", ",", "utf-16-be", "\r\n"),
]


@pytest.mark.parametrize("layout", [labview, origin, transposed, lambda *marks: mathematica()])
@pytest.mark.parametrize(("separator", "decimal", "encoding", "line_end"), SPELLINGS)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_other_spellings(tmp_path, layout, separator, decimal, encoding, line_end, pack):
    (tmp_path / "a").write_bytes(pack(layout(separator, decimal).replace("\n", line_end).encode(encoding)))
    assert_shots(tmp_path / "a")


@pytest.mark.parametrize(
    "text",
    [
        "(* Created with the Wolfram Language *)\ndata = " + mathematica().strip() + ";",
        "{" + ", ".join(f"{{{phase}`15.95, \n {x * 1000:.0f}.*^-\\\n3}}" for phase, x in ROWS) + "}",
        mathematica().replace("{{", '{{"phase", "x"}, {'),
        str([PHASE.tolist(), X.tolist()]).replace("[", "{").replace("]", "}"),
    ],
    ids=["assigned", "precision marks", "header", "two lists"],
)
def test_mathematica_as_it_writes(tmp_path, text):
    (tmp_path / "a.m").write_text(text)
    assert_shots(tmp_path / "a.m")


REFUSED = {
    "row 2: 'Pi/4' in column 1": "{{0.5, 1.}, {Pi/4, 2.}, {0.7, 1.}}",
    "row 2: 1 value": "{{0.5, 1.}, {2.}}",
    "followed by another": "a = {{0.5, 1.}}\nb = {{0.7, 1.}}",
    "column 3: 'oops' in column 'x'": "phase,0.1,0.2,0.3,0.4\nx,1,oops,3,4\n",
    "'x' has 4 values, but another row has 5": "phase,0.1,0.2,0.3,0.4,0.5\nx,1,2,3,4\n",
    "line 3: 'oops' in column 'Phase": "Phase\tx\ndeg\tcounts\noops\t0.5\n1.5\t0.2\n2.5\t0.3\n",
    "different rates": labview().replace("0.5\t0.5", "0.5\t0.25"),
    "other channels or units": labview(segments=2).replace("deg", "rad", 1),
    "this header has no": labview() + "Channels\t2\n",
    "line 13: column 'quadrature' is empty": labview().replace(f"\t{X[0]}\n", "\n", 1),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_faults_are_named_with_their_place(tmp_path, cause):
    (tmp_path / "a").write_text(REFUSED[cause])
    with pytest.raises(InputError, match=cause):
        read_homodyne(tmp_path / "a").columns()


def test_a_transposed_table_with_names_of_its_own(tmp_path):
    (tmp_path / "a").write_text("Cat\n" + transposed().replace("quadrature", "ch1"), encoding="utf-8")
    assert "title 'Cat' skipped" in assert_shots(tmp_path / "a", columns="phase=2,quadrature=ch1").notes[0]


@pytest.mark.parametrize("layout", [labview, origin, transposed])
def test_skipping_titles_loses_no_shot(tmp_path, layout):
    (tmp_path / "a").write_text("Run 12\n1 2 3\nby Ann\n" + layout(), encoding="utf-8")
    assert_shots(tmp_path / "a", skip_lines=3)


@pytest.mark.parametrize(
    "heading",
    ["Cat state\nphase\tx\ndeg\t\nLO\tcat\n", "phase\tx\n\ndeg\tcounts\n", "phase/deg\tx\n\t\nLO\tcat\n"],
)
def test_the_unit_survives_titles_and_blank_rows(tmp_path, heading):
    (tmp_path / "a").write_text(heading + origin().split("\n", 4)[4])
    assert_shots(tmp_path / "a")


def test_a_transposed_table_of_ions(tmp_path):
    (tmp_path / "a").write_text("angle 0 1.5 1.5 0\nphase 0 0 1.5 0\nphotons 21 2 18 0\n")
    _, shots = read_ion_pulses(tmp_path / "a", ions=1, readout=PoissonReadout(bright_mean=20, dark_mean=1))
    assert shots.columns()["photons"].ravel().tolist() == [21, 2, 18, 0]
