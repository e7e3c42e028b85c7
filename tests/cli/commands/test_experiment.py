from typer.testing import CliRunner

from tests.support.experiment_files import FORMAT_1
from tomo_daq.cli.main import app


def test_settings_and_what_they_fix_are_listed():
    result = CliRunner().invoke(app, ["experiment", str(FORMAT_1), "--target", "ghz"])
    assert result.exit_code == 0
    assert "Setting 2: 90 deg at phase 45 deg on ion(s) 2 after 1 detection(s)" in result.stdout
    assert "fixes 15 of the state's 63 parameters" in result.stdout
    assert "The fidelity to ghz is NOT among them" in result.stdout


def test_a_column_of_settings_asks_for_the_description_by_its_flag(tmp_path):
    (tmp_path / "shots.csv").write_text("setting,photons\n0,1\n")
    options = ["--ions", "1", "--bright-mean", "20", "--dark-mean", "1"]
    result = CliRunner().invoke(app, ["reconstruct", "ions", str(tmp_path / "shots.csv"), *options])
    assert result.exit_code == 2
    assert "list the settings in a TOML file, and give it with --experiment" in result.stderr


def test_a_mistake_is_one_message(tmp_path):
    (tmp_path / "trap.toml").write_text("ion = 2")
    result = CliRunner().invoke(app, ["experiment", str(tmp_path / "trap.toml")])
    assert result.exit_code == 2
    assert "unknown key 'ion'; did you mean 'ions'?" in result.stderr
