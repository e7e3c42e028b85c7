"""`tomo-daq experiment`: check the description of an ion experiment before any shot is taken."""

from math import degrees
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tomo_daq.io.file_command import load_target
from tomo_daq.io.terminal import plain

if TYPE_CHECKING:
    from tomo_daq.measurements.ions.settings import Setting


def experiment(
    file: Annotated[Path, typer.Argument(help="The description, in TOML.")],
    target: Annotated[
        str | None, typer.Option(help="Say whether the fidelity to this state is fixed.", metavar="STATE")
    ] = None,
) -> None:
    """Describe an ion experiment.

    It lists the settings, how well the readout fits, and what the experiment can determine.
    """
    from tomo_daq.analysis.determinacy import determinacy
    from tomo_daq.analysis.targets import target_state
    from tomo_daq.measurements.ions.files.experiment import read_experiment
    from tomo_daq.models.spaces.metrics import density_matrix, is_pure

    described = read_experiment(file)
    model = described.model
    given, known = load_target(target, model), determinacy(model)
    lines = [f"{model.ions} ion(s), |{model.bright_state}> is bright"]
    for index, group in enumerate(model.detectors):
        lines.append(f"Detector {index} sees ion(s) {', '.join(map(str, group))}")
        lines += [
            f"  {line}" for line in str(described.calibrations.get(index, model.readout[index])).split("\n")
        ]
    for index, shares in enumerate(model.crosstalk):
        lines.append(
            f"Detector {index} has crosstalk {list(shares)}; its own light is the {model.readout[index]}"
        )
    lines += [f"Setting {index}: {_describe(setting)}" for index, setting in enumerate(model.settings)]
    lines.append(f"{known}.")
    if given is not None:
        state = target_state(given, model)
        fixed = known.fixes(density_matrix(state)) if is_pure(state) else known.complete
        lines.append(f"The fidelity to {target} is {'' if fixed else 'NOT '}among them.")
    print(plain("\n".join(lines)))


def _describe(setting: "Setting") -> str:
    steps = ["the given unitary"] * (setting.unitary is not None)
    for pulse in setting.pulses:
        ions = "all ions" if pulse.ions is None else f"ion(s) {', '.join(map(str, pulse.ions))}"
        when = f" after {pulse.after} detection(s)" if pulse.after else ""
        steps.append(
            f"{degrees(pulse.angle):.5g} deg at phase {degrees(pulse.phase):.5g} deg on {ions}{when}"
        )
    text = "; ".join(steps) or "no pulse"
    return text if setting.name in ("", text) else f"{text} ({setting.name})"
