"""Modules of earlier releases that have moved. Programs that import them, and pickles, keep working."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_HOMODYNE, _IONS, _QUBITS = "measurements.homodyne", "measurements.ions", "measurements.qubits"

MOVED = {
    "analysis.checks.record": ["analysis.checks.shot_sample"],
    "analysis.conditional": [f"{_IONS}.conditional"],
    "analysis.cutoff": [f"{_HOMODYNE}.cutoff"],
    "analysis.entanglement": ["models.spaces.entanglement"],
    "analysis.metrics": ["models.spaces.metrics"],
    "analysis.wigner": ["models.spaces.wigner"],
    "calibration": [],
    "calibration.homodyne": [f"{_HOMODYNE}.calibration.vacuum"],
    "calibration.population": [f"{_IONS}.readout.population"],
    "calibration.readout": [f"{_IONS}.readout.calibration"],
    "calibration.traces": [f"{_HOMODYNE}.calibration.traces"],
    "cli.pytest_plugin": ["testing.pytest_plugin"],
    "io.experiment": [f"{_IONS}.files.experiment"],
    "io.homodyne_tables": [f"{_HOMODYNE}.files.tables"],
    "io.ion_tables": [f"{_IONS}.files.tables"],
    "io.qubit_tables": [f"{_QUBITS}.files.tables"],
    "io.run_file": ["runs.reader", "runs.folder"],
    "io.table": ["io.tables.base"],
    "models.homodyne": [f"{_HOMODYNE}.model", f"{_HOMODYNE}.description"],
    "models.homodyne_histogram": [f"{_HOMODYNE}.histogram"],
    "models.ions": [f"{_IONS}.schedules", f"{_IONS}.readout.distributions"],
    "models.ions.measurement": [f"{_IONS}.maps"],
    "models.ions.model": [f"{_IONS}.model"],
    "models.ions.schedules": [f"{_IONS}.schedules"],
    "models.ions.settings": [f"{_IONS}.settings"],
    "models.ions.statistics": [f"{_IONS}.statistics"],
    "models.ions.symmetry": [f"{_IONS}.symmetry"],
    "models.pauli": [f"{_QUBITS}.model"],
    "models.povm": ["measurements.povm.model"],
    "models.readout": [f"{_IONS}.readout.distributions"],
    "stream.messages": ["stream.protocol.messages"],
    "stream.private": ["stream.service.subprocess_service"],
    "stream.sender": ["stream.client.sender"],
}
"""For each old module under `tomo_daq`, the modules that now hold its names."""

RENAMED = {("analysis.checks.record", "Record"): "ShotSample"}


class _OldModule(ModuleType):
    """Looks each name up in its new place."""

    def __getattr__(self, name: str) -> Any:
        old = self.__name__.removeprefix("tomo_daq.")
        current = RENAMED.get((old, name), name)
        if name == "__all__":
            return [each for each in dir(self) if not each.startswith("_")]
        for module in () if name.startswith("__") else self._successors():
            if hasattr(module, current):
                return getattr(module, current)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")

    def __dir__(self) -> list[str]:
        return sorted({name for module in self._successors() for name in dir(module) if name[:2] != "__"})

    def _successors(self) -> list[ModuleType]:
        return [import_module(f"tomo_daq.{new}") for new in MOVED[self.__name__.removeprefix("tomo_daq.")]]


class _OldPathImporter:
    """Python asks it last, for a module that has no file."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith("tomo_daq.") or name.removeprefix("tomo_daq.") not in MOVED:
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _OldModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        """There is no code to run."""


def install() -> None:
    """Make the old paths importable."""
    sys.meta_path.append(_OldPathImporter())
