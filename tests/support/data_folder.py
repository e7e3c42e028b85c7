"""Decides what becomes of a test that needs the reference data."""

from pathlib import Path

import pytest


def find_data_folder(named, default):
    """The folder `named` by TOMO_DAQ_DATA, or else the default. With neither, the test is skipped.

    The folder's contents are not looked at, so a set that is missing from it fails the tests that read it.
    """
    if named:
        if not Path(named).is_dir():
            pytest.fail(f"TOMO_DAQ_DATA is {named!r}, which is not a folder", pytrace=False)
        return Path(named).resolve()
    if not default.is_dir():
        pytest.skip("needs the reference data: set TOMO_DAQ_DATA, as CONTRIBUTING.md describes")
    return default
