"""What there is to say of a scenario, gathered as the analysis goes."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass
class Remarks:
    # Each makes the model invalid.
    findings: list[str] = field(default_factory=list)
    # Each keeps it from being valid.
    doubts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # What to say of each modelled task that no trace has: a finding if the count of its jobs differs, else a doubt.
    absent: dict[str, str] = field(default_factory=dict)
    # The tasks that a scheduler's trace seems to have under another name, or as one with another. That is a doubt.
    misnamed: set[str] = field(default_factory=set)
    # The next step, where the traces' names or clock may be what differs.
    remedy: str = ""


@dataclass(frozen=True)
class SideNames:
    """What sentences call the two sides."""

    model: str
    target: str


VALIDATION = SideNames("in the model", "on the target")
DIFFERENCE = SideNames("before", "after")
