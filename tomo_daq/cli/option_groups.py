"""Groups of options that several commands share.

A command's parameter whose type is a dataclass stands for one option for each field. The group is built,
and so checked, before the command starts.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any


def with_groups(command: Callable[..., Any], **chosen: Any) -> Callable[..., Any]:
    """`command` as Typer needs it, with each group spread out into its options.

    `chosen` gives the group of a parameter whose annotation is only a protocol. If that is a tuple of groups,
    the parameter receives a list.
    """
    groups: dict[str, Any] = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command, eval_str=True).parameters.items():
        if name in chosen or dataclasses.is_dataclass(parameter.annotation):
            groups[name] = group = chosen.get(name, parameter.annotation)
            for each in group if isinstance(group, tuple) else [group]:
                parameters += inspect.signature(each).parameters.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def spread(**values: Any) -> Any:
        def build(group: Any) -> Any:
            if isinstance(group, tuple):
                return [build(each) for each in group]
            return group(**{key: values.pop(key) for key in inspect.signature(group).parameters})

        built = {name: build(group) for name, group in groups.items()}
        return command(**values, **built)

    spread.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    )
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread
