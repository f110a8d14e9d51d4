"""Declares all that the kernel knows, as one struct.

One struct is one pointer in compiled code, so calls cost nothing and every array lies at a fixed offset. The arrays
have their largest size; the operating system gives memory only to the part that a model touches. In each struct the
32-bit fields stand together, so that it needs little padding.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from rtsdsl.base.arrays import Integers, Reals
from rtsdsl.base.jit import Struct, StructArray
from rtsdsl.language.model import Inheritance, SliceRenewal
from rtsdsl.simulation.kernel._constants import (
    JOB_COLUMNS,
    LOG_COLUMNS,
    LOG_RESERVE,
    MOST_CORES,
    MOST_DRAWS,
    MOST_ENTRIES,
    MOST_ERAS,
    MOST_INSTRUCTIONS,
    MOST_NODES,
    MOST_OBJECTS,
    MOST_RUNS,
    MOST_SLOTS,
    MOST_TASKS,
    MOST_TILTED_BINS,
    MOST_TILTED_DRAWS,
    OUTPUT_LIMIT,
    ROW_COLUMNS,
    KernelStatus,
    LockProtocol,
    Scheduler,
    TaskKind,
    TaskState,
    WaiterOrder,
)
from rtsdsl.simulation.kernel._instructions import Index, Instruction

# Beyond OUTPUT_LIMIT, an output needs room for what one step, or a run's end, can add.
_TABLE_ROOM = OUTPUT_LIMIT + MOST_NODES + 8 * MOST_TASKS


class KernelTable(Struct):
    """Where the rows of one table go. Those for which there is no room are spilled to a list that all tables share."""

    address: int  # of the first column, which the others follow
    room: int  # the length of each column
    rows: int  # so far in this batch


class KernelTask(KernelTable):
    """A task, an interrupt, an environment or a timer, with the table of its jobs."""

    # What every job needs comes first, so that with many tasks it takes few lines of the cache.
    kind: Annotated[TaskKind, np.uint32]
    cpu: Index
    entry: Index  # the address of a job's code
    pc: Index
    state: Annotated[TaskState, np.uint32]
    core: Index
    heap_place: Index
    delayed: Index  # the first node of the releases that jitter holds back
    held: Index  # the first of the semaphores with a protocol that it holds
    is_unraised: Index  # its urgency is its own, unless it holds a lock
    is_punctual: Index  # it is released by its period, with no jitter
    is_scaled: Index  # its scale may be other than 1
    between_jobs: Index  # it is a loop that has no job open
    preemptible: Index

    # Its releases. Nominal ones are those before jitter.
    priority: int
    period: int
    next_nominal: int
    last_nominal: int
    backlog: int

    # Its oldest open job.
    release: int
    start: int
    execution: int
    blocking: int
    preemptions: int
    remaining: int  # of the `execute` under way
    urgency: int  # the lowest runs first
    ticket: int  # among equal urgencies, the lowest runs first
    running: int  # its time on a CPU in the whole run
    message: int  # the last value that it received

    # Its wait.
    ready_since: int
    wake_at: int  # when the kernel handles its `due` time
    due: int  # when its time is up
    armed: int  # the ticket of that alarm
    why: int  # a `WaitReason`, plus ENDS_JOB if the wait ends a job
    called_at: int
    gives_up_at: int
    has_timed_out: int
    blocked_at: int
    waited: int  # the sum of the waits of one request
    retrying: int  # a request is under way
    lending: int  # a lock's holder may have inherited from it
    stuck: int
    awaited: Index  # the object that it waits for
    next_waiter: Index
    selected: Index  # the object that its `select` chose

    # The nodes of its backlog.
    backlog_head: Index
    backlog_tail: Index

    # As declared.
    interarrival_code: Index  # the address of the code that draws the next interarrival time
    interarrival_register: Index
    offset: Index  # the register that holds it
    service: Index  # the task that runs a timer's callback
    first_priority: int
    first_period: int
    jitter: int
    deadline: int

    # How it holds other tasks off.
    locked: int  # it has begun to run, and is not preemptible or has a threshold
    threshold: int
    time_slice: int
    slice_left: int
    inherited: int  # an urgency, or NEVER
    sections: int  # how many it is inside
    masks: int  # how many of those mask interrupts
    slice_end: int  # its core's, put aside during sections
    level: int  # the urgency of the ready list that it is in
    wrapped: int  # it comes after the end marker of FreeRTOS's ready list

    # Of a timer service, or a task whose body is an endless loop.
    is_service: int
    is_loop: int
    begins_with_job: int
    grid: int  # the point that its periodic wait last waited for
    has_grid: int

    suspended: int
    awaits_resume: int
    has_unlogged_wake: int  # it became ready while suspended, and the scheduler log has yet to say so

    # Its reservation: `runtime` in every `cycle`. What is left of the `budget` is to be spent by `due_by`.
    runtime: int
    cycle: int
    budget: int
    due_by: int

    scale: float  # of its execution times


# The rules of a `KernelProfile` that are copied as they are, to the fields of `KernelCpu` with the same names.
PROFILE_FIELDS = (
    "extra_ticks", "wakes_in_order_of_arming", "hands_over", "serves_by_arrival", "inheritance", "disinherits_late",
    "suspension_ends_waits", "renewal", "preemption_hides_slice_end", "sections_hold_the_tick",
    "requeues_at_new_priority",
)  # fmt: skip


class KernelCpu(Struct):
    """A CPU: one scheduler, and the cores that it serves."""

    scheduler: Annotated[Scheduler, np.uint32]
    first_core: Index
    heap: Index  # where its heap of ready tasks begins in `State.heaps`
    ready: Index  # the size of that heap
    interrupted: Index  # with `keeps_current`, the task that interrupts have taken the core from
    phase_register: Index

    cores: int
    context_switch: int
    readied: int  # the most urgent of the tasks that became ready during the statement under way, as an urgency
    tick: int  # waits end on this tick
    slice_tick: int  # time slices end on this one
    phase: int
    has_turns: int  # a task may have to let an equal run
    has_rings: int  # equals take turns as in FreeRTOS's ready lists
    rotates_equals: int  # it yields where that kernel does, even if no task has an equal
    keeps_current: int  # the kernel does not see a task leave for an interrupt
    evicts: int  # a task may have to leave its core though no other is ready
    slice_end: int  # that of the interrupted task
    tick_holds: int  # how many open sections hold the tick back
    has_deferred: int  # an alarm fell into such a section
    has_paused: int  # one of its cores may be paused

    # The PROFILE_FIELDS, which `KernelProfile` explains.
    extra_ticks: int
    wakes_in_order_of_arming: int
    hands_over: int
    serves_by_arrival: int
    inheritance: Inheritance
    disinherits_late: int
    suspension_ends_waits: int
    renewal: SliceRenewal
    preemption_hides_slice_end: int
    sections_hold_the_tick: int
    requeues_at_new_priority: int


class KernelCore(Struct):
    """One core of a CPU."""

    cpu: Index
    task: Index
    switching: Index  # a context switch is under way
    paused: Index  # it waits for the scheduler to decide

    since: int
    due: int  # when the task's `execute` ends
    slice_end: int


class KernelObject(Struct):
    """Whatever a task can wait for: a queue, a semaphore, event flags, notifications or a buffer."""

    is_queue: Index
    is_lock: Index
    protocol: Annotated[LockProtocol, np.uint32]
    trigger: Index  # the task that each message releases
    slot: Index  # the first of its tables
    head: Index  # the first node of a semaphore's open takes
    oldest: Index  # the nodes of its items
    newest: Index
    waiters: Index  # the first of them
    next_held: Index  # the next semaphore of its holder
    order: Annotated[WaiterOrder, np.uint32]
    selectors: Index  # the object at which tasks wait that select from this one
    times: Index  # the first of the registers that tell when each bit of flags was set
    keeps_times: Index
    recursive: Index
    has_messages: Index

    first_level: int
    level: int  # a length, a count, a number of bytes, or bits
    items: int
    capacity: int
    ceiling: int
    depth: int  # the takes inside the outermost
    lent: int  # the most urgent that its holder has inherited through it
    inherited_before: int  # what its holder had inherited when it took it
    trigger_level: int  # a buffer's reader is woken from so many bytes on
    overhead: int  # the bytes that each message takes besides its own


class KernelNode(Struct):
    """A node of any list: an object's item, an open take, a job in a backlog, or a release that jitter delays."""

    next: Index
    first: int
    second: int
    third: int


class TableEntry(Struct):
    """One value of a draw from a table, with the cumulative probability up to it."""

    value: int
    up_to: float


class Stream(Struct):
    """The random numbers of one draw."""

    counter: Annotated[int, np.uint64]
    fraction: float  # the next of them


class TiltedStream(Struct):
    """How a stream draws in a tilted run."""

    number: Index  # among the streams that draw at all
    task: Index  # the release of its open job tells the era; with nobody, the clock does
    bins: int
    is_initial: int  # it draws as the run begins, which is in the first era however near the origin is


class Bin(Struct):
    """A part of a draw's distribution, with the model's probabilities below it, within it and above it."""

    below: float
    width: float
    above: float


class KernelPost(Struct):
    """Code that is to run at a given time, with a message's number and value."""

    address: Index
    time: int
    order: int
    number: int
    value: int


class Tree(Struct):
    """A winner tree, which knows the earliest `time` of its leaves and the lowest `index` of those that have it."""

    time: int
    index: Index
    leaves: Index
    origin: int
    # A node has the time since the origin above the index, so that one comparison decides by both.
    nodes: Annotated[Integers, (np.int64, 2 * MOST_TASKS)]
    times: Annotated[Integers, (np.int64, MOST_TASKS)]  # of the leaves


class State(Struct):
    """The model, the run under way, and the outputs."""

    status: Annotated[KernelStatus, np.uint32]
    fault_pc: Index
    fault_task: Index
    free_node: Index
    nodes_used: Index
    environment: Index  # the one that is running
    spilled_job_count: Index
    spilled_row_count: Index
    event_count: Index
    # There is one core. It switches at no cost, may preempt any task, evicts none, and serves equals as they come.
    is_plain: Annotated[bool, np.bool_]

    # The size of the model.
    task_count: int
    cpu_count: int
    core_count: int
    stream_count: int
    object_count: int  # the queues and semaphores, which alone appear in logs and tables
    probe_slot: int
    slot_count: int
    alarm_count: int  # the tasks and timers
    waitable_count: int  # the objects of all kinds

    # The run under way, and its batch.
    now: int
    end: int
    horizon: int  # the end, or before it the latest time that the trees can tell
    steps: int  # at this instant
    instants_left: int  # until the kernel pauses
    tickets: int
    run: int
    runs: int
    first_run: int
    under_way: int
    resolution: int
    clock: int  # the step of the clock that measures slices
    logs: int  # events or records
    logs_events: int
    logs_records: int
    logs_relations: int
    next_record: int  # an address, like the one at which the kernel pauses
    record_limit: int
    post_count: int
    steered: int
    script_length: int
    tape_length: int
    tilted: int  # the program is a steered one, which keeps a tape only if `steered` is set too
    tilted_stream_count: int
    drawn_count: int
    most_drawn: int  # in one tilted run
    seed: Annotated[int, np.uint64]
    # The probability that is cut from each open side of a steered draw, and the standard normal value there.
    tail: float
    tail_normal: float

    cpus: Annotated[StructArray[KernelCpu], (KernelCpu.layout, MOST_CORES + 1)]
    cores: Annotated[StructArray[KernelCore], (KernelCore.layout, MOST_CORES)]
    tasks: Annotated[StructArray[KernelTask], (KernelTask.layout, MOST_TASKS)]
    objects: Annotated[StructArray[KernelObject], (KernelObject.layout, MOST_OBJECTS)]
    # This output stands here so that each of its rows is one line of the cache.
    spilled_jobs: Annotated[Integers, (np.int64, (OUTPUT_LIMIT + 8, 1 + JOB_COLUMNS))]
    # What is due next: a task's release or alarm, a core's `execute` or slice, and a CPU's scheduler.
    timer_tree: Annotated[Tree, Tree.layout]
    core_tree: Annotated[Tree, Tree.layout]
    cpu_tree: Annotated[Tree, Tree.layout]
    heaps: Annotated[NDArray[np.uint32], (np.uint32, MOST_TASKS)]
    ends: Annotated[Integers, (np.int64, MOST_RUNS)]
    code: Annotated[StructArray[Instruction], (Instruction.layout, MOST_INSTRUCTIONS)]
    registers: Annotated[Integers, (np.int64, 4 * MOST_INSTRUCTIONS)]
    stream_keys: Annotated[NDArray[np.uint64], (np.uint64, MOST_INSTRUCTIONS)]
    streams: Annotated[StructArray[Stream], (Stream.layout, MOST_INSTRUCTIONS)]
    entries: Annotated[StructArray[TableEntry], (TableEntry.layout, MOST_ENTRIES)]
    nodes: Annotated[StructArray[KernelNode], (KernelNode.layout, MOST_NODES + 1)]
    posts: Annotated[StructArray[KernelPost], (KernelPost.layout, MOST_NODES)]

    # The outputs.
    tables: Annotated[StructArray[KernelTable], (KernelTable.layout, MOST_SLOTS)]
    spilled_rows: Annotated[Integers, (np.int64, (_TABLE_ROOM, 1 + ROW_COLUMNS))]
    events: Annotated[Integers, (np.int64, (OUTPUT_LIMIT + LOG_RESERVE, LOG_COLUMNS))]
    # How many rows each table had at the end of each run, by task or slot, and then by run.
    job_ends: Annotated[Integers, (np.int64, MOST_SLOTS)]
    row_ends: Annotated[Integers, (np.int64, MOST_SLOTS)]

    # For steered runs. A stream's cursor is its next row of the script, and a row's link is the one after that.
    biases: Annotated[NDArray[np.uint8], (np.uint8, MOST_INSTRUCTIONS)]
    script_cursors: Annotated[NDArray[np.uint32], (np.uint32, MOST_INSTRUCTIONS)]
    script_streams: Annotated[Integers, (np.int64, MOST_DRAWS)]
    script_choices: Annotated[Integers, (np.int64, MOST_DRAWS)]
    script_links: Annotated[NDArray[np.uint32], (np.uint32, MOST_DRAWS)]
    tape: Annotated[Integers, (np.int64, (4, MOST_DRAWS + 40))]  # its rows are the `TapeRow`s

    # For tilted runs. Eras are counted from each run's origin. The tilt is cumulative, by era, stream and bin.
    tilted_streams: Annotated[StructArray[TiltedStream], (TiltedStream.layout, MOST_INSTRUCTIONS)]
    bins: Annotated[StructArray[Bin], (Bin.layout, MOST_TILTED_BINS // 4)]
    tilt: Annotated[Reals, (np.float64, MOST_TILTED_BINS)]
    era_ends: Annotated[Integers, (np.int64, MOST_ERAS)]
    origins: Annotated[Integers, (np.int64, MOST_RUNS)]
    begins: Annotated[Integers, (np.int64, MOST_RUNS)]  # a run leaves out the periodic releases before this time
    strides: Annotated[Integers, (np.int64, MOST_TASKS)]  # the time between those releases, or 0 for other tasks
    faults: Annotated[Integers, (np.int64, MOST_RUNS)]  # the status with which a run stopped early
    drawn_offsets: Annotated[Integers, (np.int64, MOST_RUNS + 1)]
    drawn_bins: Annotated[NDArray[np.int32], (np.int32, MOST_TILTED_DRAWS)]
