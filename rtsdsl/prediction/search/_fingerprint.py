"""Tells whether a system behaves as the one that a witness was made from, and if not, which part has changed."""

from __future__ import annotations

import enum
import hashlib
from collections.abc import Mapping
from dataclasses import fields, is_dataclass

from rtsdsl.language import model
from rtsdsl.language.model import NETWORK_TASK, System

# These fields are left out. The first two have no bearing on a run. The last has, but older witnesses lack it, and a
# replay checks the run itself as well.
_IGNORED = ("text", "trace", "disables_time_slicing")
# Witnesses were written while these were the defaults.
_FORMER_DEFAULTS = {"jobs": "wait"}
# Stored witnesses hold hashes of these former names of the model's classes.
_STORED_NAMES: Mapping[type, str] = {
    model.DispatchPosts: "Dispatch",
    model.EndlessLoop: "Forever",
    model.InlinedProcedure: "Inlined",
    model.LegTimestamp: "Mark",
    model.PostToHandler: "Post",
    model.RuntimeValue: "Reading",
    model.QueueOrSemaphoreCall: "Request",
    model.IsSelected: "Selected",
    model.BufferCall: "Transfer",
}
_ORDER = "the order of the tasks"
_MOST_CHANGES = 5


def fingerprint_of(system: System) -> dict[str, str]:
    """Hash each part of a system that bears on a run. Comments, layout, properties and other scenarios do not."""
    settings = system.settings
    parts: dict[str, object] = {
        "the duration": system.duration,
        "the warm-up": settings.warmup,
        "the resolution": settings.resolution,
        _ORDER: tuple(task.name for task in system.tasks),
    }
    for kind, members in (("cpu", system.cpus), ("queue", system.queues), ("semaphore", system.semaphores)):
        parts |= {f"{kind} '{each.name}'": each for each in members}
    parts |= {
        f"var '{each.variable.name}'": each for each in system.variables if NETWORK_TASK not in each.variable.name
    }
    parts |= {
        "the network" if task.name == NETWORK_TASK else f"{task.kind} '{task.name}'": task for task in system.tasks
    }
    return {name: digest(_canonical_text(part))[:16] for name, part in parts.items()}


def digest(text: str) -> str:
    """Return the SHA-256 of a text, in hexadecimal."""
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()


def changes_between(before: Mapping[str, str], after: Mapping[str, str]) -> str:
    """Say in words how two fingerprints differ. The text is empty if they do not."""
    changes = [f"{name} is gone" for name in before if name not in after]
    changes += [f"{name} is new" for name in after if name not in before]
    changed = [name for name in after if before.get(name, after[name]) != after[name]]
    changes += [f"{name} has changed" for name in changed if name != _ORDER or not changes]
    more = [f"and {len(changes) - _MOST_CHANGES} more"] * (len(changes) > _MOST_CHANGES)
    return "; ".join(changes[:_MOST_CHANGES] + more)


def _canonical_text(part: object) -> str:
    """Spell out a part for hashing. Fields at their default are left out, so that a new one keeps old hashes."""
    if is_dataclass(part):
        given = (
            (each, getattr(part, each.name)) for each in fields(part) if each.compare and each.name not in _IGNORED
        )
        values = sorted(
            f"{each.name}={_canonical_text(value)}"
            for each, value in given
            if value not in (each.default, _FORMER_DEFAULTS.get(each.name, each.default))
        )
        return f"{_STORED_NAMES.get(type(part), type(part).__name__)}({','.join(values)})"
    if isinstance(part, tuple):
        return f"[{','.join(map(_canonical_text, part))}]"
    return part.name if isinstance(part, enum.Enum) else repr(part)
