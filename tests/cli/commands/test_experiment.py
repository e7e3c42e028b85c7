from typer.testing import CliRunner

from tests.measurements.ions.files.test_experiment import FIXTURE
from tomo_daq.cli.main import app


def test_settings_and_what_they_fix_are_listed():
    result = CliRunner().invoke(app, ["experiment", str(FIXTURE), "--target", "ghz"])
    assert result.exit_code == 0
    assert "Setting 2: 90 deg at phase 45 deg on ion(s) 2 after 1 detection(s)" in result.stdout
    assert "fixes 15 of the state's 63 parameters" in result.stdout
    assert "The fidelity to ghz is NOT among them" in result.stdout


def test_a_mistake_is_one_message(tmp_path):
    (tmp_path / "trap.toml").write_text("ion = 2")
    result = CliRunner().invoke(app, ["experiment", str(tmp_path / "trap.toml")])
    assert result.exit_code == 2
    assert "unknown key 'ion'; did you mean 'ions'?" in result.stderr
