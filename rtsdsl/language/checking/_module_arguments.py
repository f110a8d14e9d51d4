"""Matches an instance's arguments with its module's parameters."""

from __future__ import annotations

from dataclasses import replace

from rtsdsl.base.errors import suggestion
from rtsdsl.language._problems import fail
from rtsdsl.language.syntax import _tree as syntax


def arguments_of(module: syntax.Template, instance: syntax.Instance) -> dict[str, syntax.Expression]:
    """Return the arguments that the instance gives, by the names of their parameters."""
    names = [str(parameter) for parameter in module.parameters]
    optional = {default.name for default in module.defaults}
    signature = f"write {module.name}({', '.join(name + ' = ...' * (name in optional) for name in names)})"
    given: dict[str, syntax.Expression] = {}
    for position, argument in enumerate(instance.arguments):
        name = names[position] if position < len(names) else ""
        if labelled := _label_and_value(argument, names):
            label, argument = labelled
            name = str(label) if isinstance(label, syntax.Path) else "?"
            if name not in names:
                fail(label.place, f"'{module.name}' has no parameter '{name}'", suggestion(name, names, signature))
            if name in given:
                fail(label.place, f"'{name}' is given twice", signature)
        given[name] = argument
    missing = [name for name in names if name not in given and name not in optional]
    if missing and optional:
        fail(instance.module.place, f"'{module.name}' needs the argument '{missing[0]}'", signature)
    if missing or "" in given or len(given) != len(instance.arguments):
        cause = f"'{module.name}' takes {len(names)} arguments, but {len(instance.arguments)} are given"
        fail(instance.module.place, cause, signature)
    return given


def _label_and_value(
    argument: syntax.Expression, names: list[str]
) -> tuple[syntax.Expression, syntax.Expression] | None:
    """Split a named argument. `name = value` parses as a comparison, and `name = a and b` as `(name = a) and b`."""
    if not isinstance(argument, syntax.Operation) or len(argument.operands) != 2:
        return None
    left, right = argument.operands
    if argument.operator == "=":
        return left, right
    inner = _label_and_value(left, names) if argument.operator == "&&" and isinstance(right, syntax.Path) else None
    if inner is None or str(inner[0]) not in names:
        return None
    return inner[0], replace(argument, operands=(inner[1], right))
