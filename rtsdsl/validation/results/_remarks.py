"""Gathers the sentences about a scenario, step by step."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass
class Remarks:
    """The sentences about one scenario, by how they bear on its verdict."""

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

    def extend(self, later: Remarks) -> None:
        """Adds the remarks of a later step."""
        self.findings += later.findings
        self.doubts += later.doubts
        self.warnings += later.warnings
        self.notes += later.notes
        self.absent |= later.absent
        self.misnamed |= later.misnamed
        self.remedy = later.remedy or self.remedy


@dataclass(frozen=True)
class SideNames:
    """The words by which sentences name the two sides."""

    model: str
    target: str


VALIDATION = SideNames("in the model", "on the target")
DIFFERENCE = SideNames("before", "after")
