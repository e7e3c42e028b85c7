"""Without the reference data their tests are skipped. With a wrong or incomplete folder they fail."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.data_folder import find_data_folder

OUTCOMES = (pytest.skip.Exception, pytest.fail.Exception)


@pytest.mark.parametrize("named", [None, ""])
def test_with_no_folder_a_test_is_skipped_even_in_ci(named, tmp_path, monkeypatch):
    monkeypatch.setenv("CI", "true")
    with pytest.raises(OUTCOMES, match="needs the reference data") as outcome:
        find_data_folder(named, tmp_path / "absent")
    assert outcome.type is pytest.skip.Exception


def test_the_variable_comes_before_the_default(tmp_path, monkeypatch):
    (tmp_path / "mine").mkdir()
    monkeypatch.chdir(tmp_path)
    assert find_data_folder(None, tmp_path) == tmp_path
    assert find_data_folder("mine", tmp_path) == (tmp_path / "mine").resolve()


def test_a_variable_that_names_no_folder_fails(tmp_path):
    with pytest.raises(OUTCOMES, match="typo', which is not a folder") as outcome:
        find_data_folder(str(tmp_path / "typo"), tmp_path)
    assert outcome.type is pytest.fail.Exception


def test_a_set_that_is_missing_from_the_folder_fails(tmp_path):
    tests = Path(__file__).parent / "measurements" / "ions" / "test_reference_data.py"
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "-x", "-p", "no:cacheprovider", tests],
        env={**os.environ, "TOMO_DAQ_DATA": str(tmp_path)},
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == pytest.ExitCode.TESTS_FAILED
    assert str(tmp_path / "ions-two-ion-photons") in result.stdout
