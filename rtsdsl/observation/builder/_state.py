"""What the job builder knows between two events. All of it is in arrays, so that it can stop at any event and go on."""

from typing import Annotated

import numpy as np

from rtsdsl.base.jit import LinkedList, NodePool, Struct
from rtsdsl.observation._data_quality import QualityIssue
from rtsdsl.observation._events import NONE
from rtsdsl.observation._rows import MISSING

# The tag of an open job's node: the job was released at the node's time, or was only first seen then.
RELEASED, UNRELEASED = -1, -2


class BuilderTrace(NodePool):
    """The state that all runs of one trace share."""

    rows: Annotated[int, np.uint32]  # in the output buffer
    run: int  # of the current event
    position: int  # of the current event in its run
    with_schedule: int
    shows_all_tasks: int  # the events come from a scheduler's trace, so nothing runs unseen
    may_be_deadlocked: int  # the loop has stopped before the end of a run, for its state to be searched

    # How often each flaw of the data was met.
    losses: int
    damaged_gaps: int
    jobs_cut: int
    jobs_at_gaps: int
    jobs_unreleased: int
    no_switch_in: int
    no_switch_out: int
    overlaps: int
    no_wake: int
    open_slices: int

    def quality(self) -> dict[QualityIssue, int]:
        return {
            QualityIssue.GAPS: self.losses,
            QualityIssue.DAMAGED_GAPS: self.damaged_gaps,
            QualityIssue.JOBS_CUT: self.jobs_cut,
            QualityIssue.JOBS_AT_GAPS: self.jobs_at_gaps,
            QualityIssue.JOBS_UNRELEASED: self.jobs_unreleased,
            QualityIssue.NO_SWITCH_IN: self.no_switch_in,
            QualityIssue.NO_SWITCH_OUT: self.no_switch_out,
            QualityIssue.OVERLAPS: self.overlaps,
            QualityIssue.NO_WAKE: self.no_wake,
            QualityIssue.OPEN_SLICES: self.open_slices,
        }


class BuilderRun(Struct):
    """The state of one run as a whole."""

    position: int  # the number of events so far
    last: int = MISSING  # the latest time so far
    gaps: int
    gap_from: int = MISSING  # when the gap began that no event has followed yet
    has_jobs: int
    has_switches: int
    has_visibility: int
    begin: int


class BuilderTask(LinkedList):
    """The state of one task in one run. Its list has its open jobs, oldest first."""

    is_task: int  # it was released or ran, and did more than operate on objects
    shows: int = NONE  # its `Visibility`, if that was stated
    is_overhead: int
    running: int  # the sum of its slices

    # Its oldest open job. That is `unmeasured` if a switch is missing, so that its execution time is not known.
    started: int
    start: int = MISSING
    execution: int
    blocking: int
    preemptions: int
    unmeasured: int

    # Its current slice. If another task ran on its core with no switch-out before, that one has ousted it.
    core: int = NONE
    since: int
    ousted_at: int = MISSING
    ousted_by: int = NONE
    moved_at: int = MISSING  # when it last left a CPU or woke

    # Its latest absence, which is kept until it is known not to continue.
    away_since: int = MISSING
    away_until: int = MISSING
    executed_before: int  # the job's execution time when the absence began
    overhead_before: int  # the core's overhead at that time
    displaced: int  # another task ran meanwhile
    interrupted: int  # the kernel ran meanwhile

    # Its current block, and the operation under way. That operation's `wait` is MISSING if its block was not seen.
    blocked_since: int = MISSING
    blocked_on: int = NONE
    wait_on: int = NONE
    wait: int
    listed_at: int = MISSING  # the position of the latest block that listed it as a holder

    # What it has done since the trace began, or since the last gap.
    was_seen_running: int
    has_finished_a_job: int
    acted_before_running: int
    dropped: int  # jobs that were counted at the last gap, and whose finish may still come

    # Its first job after a doubtful start is held back: the finish may prove to be that of an older, unseen job.
    held: int
    held_release: int
    held_start: int
    held_finish: int
    held_execution: int
    held_blocking: int
    held_preemptions: int


class BuilderObject(LinkedList):
    """The state of one queue or semaphore in one run. Its list has its open takes, each tagged with its task."""

    known: int
    takes: int
    is_signal: int  # a task gave it without holding it, so it is no lock

    # Of a queue.
    used: int
    has_levels: int
    first_length: int = MISSING
    length: int = MISSING


class BuilderCore(Struct):
    """The state of one core in one run."""

    named: int  # an event has named it
    task: int = NONE
    # The task that was last preempted here, until it is known by whom; and the start of that task's job.
    victim: int = NONE
    victim_start: int
    overhead: int  # the time that the kernel's own activity has taken here
