"""What the observer knows between two records of one run. Compiled code works on arrays of these structs."""

from enum import IntEnum

from rtsdsl.base.jit import Struct
from rtsdsl.observation._data_quality import QualityIssue
from rtsdsl.observation._events import NONE
from rtsdsl.observation._rows import MISSING

# What a core holds in place of a task.
UNKNOWN, IDLE = -3, -2
# The due time of a job that was released before the trace began, or in a gap.
UNDATABLE = MISSING + 1
# How many MOMENT records back a job can be dated.
MOST_MOMENTS = 2**14


class JobSeparation(IntEnum):
    """The rule that tells where one job of a task ends and the next begins."""

    # These three leave it to the task's pattern of waits, and differ only for a task that both receives and sleeps.
    BY_EVIDENCE = 0
    RECEIVES_FIRST = 1
    SLEEPS_FIRST = 2

    BY_WAIT = 3  # from a wake-up until any wait but one for a lock
    BY_SLEEP = 4  # from a wake-up until a sleep
    BY_RUN = 5  # from a switch-in until a wait
    BY_MARKER = 6  # from the wake-up before a begin marker until its end marker


class TaskPhase(IntEnum):
    """Where a task stands with regard to its jobs."""

    UNSEEN = 0  # nothing is known of it since the run began, or since the last gap
    BETWEEN_JOBS = 1
    UNRELEASED = 2  # it works outside any job, or in one whose release was not seen
    IN_JOB = 3


class TrackedRun(Struct):
    """The state of the run as a whole."""

    # How many tasks and objects are in use.
    tasks: int = 1
    objects: int

    # What the format can show, as in `FormatTraits`.
    tells_waits: int = 1
    wakes_once: int
    # A simulation's rules are given, so that no evidence is gathered. Its probes' values are the bits of real numbers.
    is_simulated: int

    # The current record. `epoch` counts the gaps, and `since` is when the latest ended, or else when the run began.
    time: int
    cpu: int
    epoch: int
    since: int = MISSING
    first_switch: int = MISSING

    # The grid of ticks, and the latest tick: its count, when the kernel counted it, and when it was due.
    tick_period: int
    tick_slack: int
    tick: int = MISSING
    ticked_at: int
    tick_due: int

    # What the run has shown.
    boots: int  # a task was created before the first switch
    switches: int
    wakes: int
    waits: int
    lock_waits: int
    named_waits: int  # those whose kind the trace tells
    operations: int

    # The jobs that were not found by their calls, by the rule that gave them.
    by_wait: int
    by_sleep: int
    by_run: int
    by_marker: int

    # How often each flaw of the data was met.
    unwoken: int
    early_wakes: int
    broken_switches: int
    doubled_switches: int
    overruns: int
    batches: int
    at_devices: int
    suspended: int
    stray_exits: int
    unpaired_markers: int
    unwoken_markers: int
    rewoken: int
    jobs_at_gaps: int
    not_cut: int  # finishes that the job builder will take for those of jobs that began before the trace

    def quality(self) -> dict[QualityIssue, int]:
        return {
            QualityIssue.BY_WAIT: self.by_wait,
            QualityIssue.BY_SLEEP: self.by_sleep,
            QualityIssue.BY_RUN: self.by_run,
            QualityIssue.BY_MARKER: self.by_marker,
            QualityIssue.UNWOKEN: self.unwoken,
            QualityIssue.EARLY_WAKES: self.early_wakes,
            QualityIssue.BROKEN_SWITCHES: self.broken_switches,
            QualityIssue.DOUBLED_SWITCHES: self.doubled_switches,
            QualityIssue.OVERRUNS: self.overruns,
            QualityIssue.BATCHES: self.batches,
            QualityIssue.AT_DEVICES: self.at_devices,
            QualityIssue.SUSPENDED: self.suspended,
            QualityIssue.STRAY_EXITS: self.stray_exits,
            QualityIssue.UNWOKEN_MARKERS: self.unwoken_markers,
            QualityIssue.JOBS_AT_GAPS: self.jobs_at_gaps,
            QualityIssue.REWOKEN: self.rewoken,
            QualityIssue.UNPAIRED_MARKERS: self.unpaired_markers,
        }


class TrackedTask(Struct):
    """The state of one lifetime of a task, or of an interrupt on one core."""

    slot: int = NONE
    name: int = NONE
    rule: JobSeparation = JobSeparation.BY_EVIDENCE
    marker: int = NONE  # the one that BY_MARKER goes by
    is_interrupt: int
    used: int  # it has been on a core
    has_ended: int
    created: int
    wrote_marker: int
    has_finished_a_job: int
    epoch: int

    # How its jobs are found. The survey sets these; for a model's task, the recording's visibility does.
    inner_waits: int  # a bit for each reason to wait that does not end a job
    shortest_last_sleep: int  # a shorter sleep does not end a job
    job_queue: int = NONE  # only a receive from this queue ends a job
    setup_waits: int  # what it does from its creation up to so many waits is no job
    hides_setup: int  # the recording began after the model's set-up, and so does not know that the task waits
    by_callback: int
    by_switch_in: int  # with no wake-ups, a job begins when it gets a CPU
    has_no_jobs: int
    is_overhead: int

    # The evidence that the survey goes by. The first wait counts in none of it, since it may belong to the set-up.
    first_wait: int = NONE
    later_waits: int
    periodic_waits: int
    receives: int
    receiving_time: int
    sleeps: int
    sleeping_time: int
    other_waits: int
    ambiguous_waits: int
    passes: int
    undated_passes: int
    dated_wakes: int
    callbacks: int
    boundaries: int  # those between jobs that it states itself
    handled_ticks: int
    # Its receives from queues: the first queue, their number, and how many were from another or followed the last.
    queue: int = NONE
    queue_waits: int
    unlike_queue_waits: int
    is_at_queue: int
    named_queue: int = NONE  # the one that it last received from
    # An activation is its time on a CPU from one wait to the next.
    first_activation: int = MISSING
    first_was_woken: int
    second_activation: int = MISSING
    activations: int
    shortest_activation: int
    longest_activation: int
    total_activation: int
    # Its sleeps, seen as a cycle that ends in the longest. The patterns are hashes of the shorter ones between.
    longest_sleep: int
    longest_inner_sleep: int
    inner_sleeps: int = NONE
    pattern: int
    last_pattern: int
    cycles: int
    broken_cycles: int

    # A gap makes the rest void. First comes its place on a core.
    phase: TaskPhase = TaskPhase.UNSEEN
    core: int = NONE
    is_running: int  # though on a core, it does not run while an interrupt does
    since: int
    activation: int
    left_early: int  # it had begun to wait when an interrupt came, and counts as gone since then
    nested_in: int = NONE  # the interrupt that this one interrupted

    # Its wait. Reasons are `WaitReason`s, or NONE.
    blocked: int  # it waits inside a job
    is_starting: int  # the waits that are left of its set-up; or 1 if it has not waited since its creation
    wait_reason: int = NONE  # from a WAIT record
    waits_on: int = NONE
    cause: int = NONE  # from a CAUSE record
    cause_on: int = NONE
    sleep: int = NONE  # the length that it has just asked for
    waited_for: int = NONE
    waiting_since: int = MISSING
    woken_at: int = MISSING  # the first wake-up before its next marker
    early_wake_at: int = MISSING  # a wake-up that came while it was still running

    # Its job.
    due: int = MISSING  # of the next one
    release: int = MISSING
    interval: int  # between the last two releases
    period: int  # that interval, if it was nearly the same as the one before
    trigger: int = NONE  # the object that it waited for before this job
    received: int  # how often the job has received from the trigger
    marker_depth: int
    dropped: int  # a job was counted at the last gap, and the job builder would count its finish again
    started: int  # the job has run
    unwoken: int  # the job's marker followed no wake-up


class TrackedObject(Struct):
    """The state of one lifetime of a queue, a semaphore or a probe."""

    slot: int = NONE
    name: int = NONE
    used: int
    is_lock: int  # set by the survey, for a semaphore that is given by those who take it
    taker: int = NONE
    gives_by_takers: int
    gives_by_others: int
    waited_for_as_signal: int


class TrackedCore(Struct):
    """The state of one core."""

    task: int = UNKNOWN
    interrupt: int = NONE  # the innermost
    left: int = NONE  # the task that last left it
    left_at: int = MISSING
    entered_at: int = MISSING  # when its task was switched in
    # A device's interrupt has woken a task; and when it ended. A switch that follows is part of the same preemption.
    interrupt_woke: int
    returned_at: int = MISSING


class Moment(Struct):
    """A MOMENT record, kept so that a later job can be dated by it."""

    ordinal: int  # its number plus 1, so that zeroed memory has none
    time: int


class TrackedName(Struct):
    """A `NameRule`, as compiled code reads it."""

    rule: JobSeparation
    marker: int
    is_overhead: int
