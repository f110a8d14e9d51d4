"""Lets compiled code tell the compiler which of its branches matter."""


def rarely(condition: object) -> bool:
    """Tell whether the condition holds. Where it decides a branch, the code for that case is put out of the way."""
    return bool(condition)
