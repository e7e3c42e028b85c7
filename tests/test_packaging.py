"""The distribution installs and runs away from the checkout."""

import json
import os
import site
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def output(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def built_wheel(folder):
    output(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT)
    (wheel,) = folder.glob("*.whl")
    packages = {name.split("/")[0] for name in zipfile.ZipFile(wheel).namelist() if ".dist-info" not in name}
    assert packages == {"tomo_daq", "tomo_daq_drivers", "tomo_daq_simulators"}
    return wheel


def git_url(_folder):
    if not (ROOT / ".git").exists():
        pytest.skip("this copy is not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [built_wheel, git_url])
def test_an_installed_copy_runs_the_demo(source, tmp_path):
    """The new environment borrows this one's libraries, but not its link to the checkout."""
    venv.create(tmp_path / "env")
    scripts = tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin")
    python = scripts / "python"
    packages = Path(output(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip())
    (packages / "libraries.pth").write_text("\n".join(site.getsitepackages()))
    install = ["install", "--no-deps", "--no-build-isolation", "--ignore-installed", source(tmp_path)]
    output(python, "-m", "pip", *install)
    place = output(python, "-c", "import tomo_daq; print(tomo_daq.__file__)", cwd=tmp_path)
    assert Path(place.strip()).is_relative_to(packages)
    result = json.loads(output(scripts / "tomo-daq", "demo", "--seconds", "1", "--json", cwd=tmp_path))
    assert result["shots"] > 0
    assert result["converged"]


def test_using_the_estimator_loads_neither_qcodes_nor_a_plotting_library():
    program = (
        "import sys, tomo_daq as t; print(t.reconstruct(t.Pauli(1), counts=[[1, 2]] * 3)); "
        "print([name for name in ('qcodes', 'matplotlib', 'tornado') if name in sys.modules])"
    )
    assert output(sys.executable, "-c", program).splitlines()[-1] == "[]"


def test_every_export_loads():
    import tomo_daq
    import tomo_daq_drivers

    for package in (tomo_daq, tomo_daq_drivers):
        assert [getattr(package, name).__name__ for name in package.__all__] == package.__all__
