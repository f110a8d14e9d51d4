"""Lists what can be wrong with recorded data."""

from enum import StrEnum


class QualityIssue(StrEnum):
    """A flaw of recorded data. Its value follows a count in warnings, says how to record better, and is stored."""

    DUPLICATE_FILES = "files with the same content as another were counted once; remove the copies"
    CUT_ROW = "last rows were cut short and left out; let the recorder finish its file"
    COMMENTED_ROWS = "rows begin with '#' and were skipped as comments; delete them, or take the '#' away"
    LOST_ROWS = "rows were dropped by the recorder; give it a larger buffer, or empty the buffer more often"
    EMPTY_RUNS = "runs state a span and hold nothing; check that the recorder was on"
    CODE_PAGE = "names are not in UTF-8 and were read as Windows-1252; save the file as UTF-8"
    SIMILAR_NAMES = "names differ from another only in case or punctuation, and were kept apart; spell each in one way"

    # Event traces
    REORDERED = (
        "events were stamped earlier than the one before and were put in order; stamp and store an event in one step"
    )
    GAPS = "gaps where the recorder lost events; give it a larger buffer, or empty the buffer more often"
    JOBS_AT_GAPS = "jobs touch a gap and were left out; give the recorder a larger buffer"
    JOBS_CUT = "jobs began before the trace and were left out; start recording before the tasks start"
    JOBS_UNRELEASED = "jobs have no release and were left out; record a 'release' for every job"
    NO_SWITCH_IN = "times a task left a CPU with no 'run' before, so its job has no execution time; record every switch"
    NO_SWITCH_OUT = "times a task lost its CPU with no event, which was taken as a preemption; record every 'preempt'"
    OVERLAPS = "times two tasks ran at once on one core; record every 'preempt', and the 'cpu' if there are several"
    NO_WAKE = "waits have no 'wake' and were taken to end at the task's next event; record every 'wake'"

    # Job tables
    RT_APP_JOBS = (
        "jobs were taken from rt-app's loops, as work followed by one timer; "
        "their execution times include preemptions, which only a scheduler's trace tells apart"
    )
    RT_APP_UNTIMED = "loops of rt-app have no timer, and so no release or response; end each phase with a 'timer' event"
    TIMELESS_ROWS = "rows name a task but no time, and were skipped; fill them in or delete them"
    RESPONSE_DIFFERS = (
        "jobs have a response other than finish - release, which was used instead; measure it from the release"
    )
    NO_RESPONSE = "jobs lack a time that their response follows from, and have none; fill in every cell"
    EARLY_STARTS = "jobs start before their release; stamp both with the same clock"
    LONG_EXECUTIONS = "jobs have more execution time than response time; check the units and clocks of both columns"
    NO_LATENCY = (
        "rows name a chain but no latency, and are left out. If the output never came, the worst cases are missing"
    )

    # Which rule gave the jobs of a format that has none
    BY_WAIT = (
        "jobs were inferred by the rule 'wait': from a wake-up until the task waits for anything but a known lock, "
        "since the trace does not show the task's calls; "
        "a job that overruns is merged with the next, and one that waits is split"
    )
    BY_SLEEP = "jobs were inferred by the rule 'sleep': from a wake-up until the task sleeps for a time"
    BY_RUN = (
        "jobs were inferred by the rule 'run': from a switch-in until the task waits; "
        "their responses leave out the time before it, so record wake-ups if you can"
    )
    BY_MARKER = "jobs were taken from markers: from the wake-up before a begin marker until its end marker"

    # Inferred jobs
    NO_REASONS = (
        "runs do not show when tasks wait, so they give running times but no jobs; "
        "record when tasks become ready and when they wait, or mark the jobs"
    )
    UNWOKEN = (
        "jobs began with no wake-up in the trace and were left out; "
        "record wake-ups (sched_wakeup on Linux), or give the task 'jobs = run'"
    )
    EARLY_WAKES = "jobs were woken before their task had left its CPU, and count from when it left; record sched_wakeup"
    BROKEN_SWITCHES = (
        "switches do not follow from the one before, and were taken for gaps; record all tasks, with no filter"
    )
    DOUBLED_SWITCHES = "switch-outs were recorded twice and counted once; call the tracer's hook from one place"
    OVERRUNS = "inferred jobs outlast their task's period, and may each be several; mark the jobs"
    BATCHES = (
        "inferred jobs took several messages or signals with no wait between, and may each be several; mark the jobs"
    )
    AT_DEVICES = (
        "inferred jobs end in an uninterruptible wait, which may be for a device inside a job; "
        "if it is, give the task 'jobs = sleep'"
    )
    SUSPENDED = "times a task was suspended by another inside a job, which went on; mark the jobs if that ends one"
    STRAY_EXITS = "interrupts end with no entry, and their time went to a task; record the entry of every interrupt"
    OPEN_INTERRUPTS = "interrupts have no exit, and were taken for gaps; record the exit of every interrupt"
    UNPAIRED_MARKERS = "marked jobs have no end marker, and reach until the next begins; mark the end of every job"
    UNWOKEN_MARKERS = (
        "marked jobs follow no wake-up, so their responses count from the begin marker and may read too short; "
        "record wake-ups, and look for overruns"
    )
    REWOKEN = "jobs ran unseen, since their task was woken again, and were left out; record every core"
    UNMARKED = "tasks never write the marker that their 'jobs' names, and so have no jobs; check its spelling"
    NAMESAKES = "tasks share a name with another, and were numbered as in 'name#1'; give each task a name of its own"
    UNNAMED = "tasks have no name in the trace, and go by their id; start recording before they are created"

    # The evidence for jobs on ThreadX, Zephyr and Linux
    FILTERED_CALLS = (
        "waits follow no call in the trace, so jobs that follow each other with no wait read as one; "
        "do not filter the events of queues, semaphores and event flags with tx_trace_event_filter"
    )
    UNTRACED_CALLS = (
        "waits follow no call in the trace, so jobs that follow each other with no wait read as one; set the "
        "CONFIG_TRACING_ option of the object's kind, and mark the jobs if this Zephyr has no events for it"
    )
    UNDATED_PERIODS = (
        "jobs of a periodic thread have no known period, so their responses may read too short; "
        "record for longer, or from before its timer starts"
    )
    JOINED_WORK = "work items ran with no yield between them, and read as one job; start the queue without 'no_yield'"
    AMBIGUOUS_INTERRUPTS = (
        "interrupts may be the system timer's, and were counted as a device's; "
        "record with a clock finer than the tick, and with CONFIG_TRACING_TIMER"
    )
    EXITLESS_INTERRUPTS = (
        "interrupts were left out, since none has an exit, and their time went to tasks; record isr_exit"
    )
    AMBIGUOUS_YIELDS = (
        "times a SCHED_DEADLINE thread left its CPU, and the trace cannot tell a sched_yield from a throttling; "
        "record the timer's interrupts (irq_vectors:local_timer_* on x86, else irq:irq_handler_*), or mark the jobs"
    )
    LATE_TIMERS = (
        "wake-ups came from a ktimers thread that was itself kept waiting, so their responses may read too short; "
        "give ktimers a priority above the threads that use timers"
    )

    # FreeRTOS
    HIDDEN_OVERRUNS = (
        "periodic tasks may overrun in a way that the trace does not show, so that a late job and the next count as "
        "one; record the ticks (TRC_CFG_INCLUDE_OSTICK_EVENTS), use SystemView's port to FreeRTOS V11, "
        "or mark the jobs"
    )
    UNRECORDED_WAITS = (
        "tasks wait in calls that are not recorded, so that jobs with no wait between count as one; "
        "set TRC_CFG_INCLUDE_EVENT_GROUP_EVENTS to 1"
    )
    MAYBE_BUFFERS = (
        "times a run has a task that waits for a notification or a stream buffer, which look alike, so that jobs "
        "with no wait between count as one; if it is a buffer, set TRC_CFG_INCLUDE_STREAM_BUFFER_EVENTS to 1"
    )
    SCHEDULING_ONLY = (
        "runs have no kernel calls, so any wait may end a job, and jobs with no wait between count as one; "
        "set TRC_CFG_SCHEDULING_ONLY to 0"
    )
    NO_RETURNS = (
        "runs lack the returns of kernel calls, so they show no queues, and jobs with no wait between count as one; "
        "set TRACERETURN_ENABLE to 1"
    )
    UNDATED_CALLBACKS = (
        "callbacks of timers ran late and count from the earliest tick at which they may have been due; "
        "record timers and ticks (TRC_CFG_INCLUDE_TIMER_EVENTS), or use SystemView's port to FreeRTOS V11"
    )

    # BTF
    REFUSED = "activations were refused because too many were pending, and are no jobs; the task is overloaded"
    UNSTARTED = "activations were skipped by a later one or touch a gap, and were left out; record every 'start'"
    BROKEN_INSTANCES = (
        "jobs lack their 'start' or 'terminate', which was taken for a gap; record both for every instance"
    )
    FAST_TICKS = (
        "kernel ticks are less than 10 us apart, so the file's time scale is likely wrong; "
        "state the true 'clock_rate' in rtsdsl.toml"
    )

    # Captures
    RING_OVERWRITTEN = "traces lost their oldest events to a full ring buffer; enlarge it if the start matters"
    UNFINISHED_FILES = "files were cut short, and are read as far as they go; let the recorder or the copy finish"
    OVERWRITTEN = "events stand before the oldest that another core has kept, and were left out; enlarge the buffer"
    OUTLASTING = "events stand after the last that another core has kept, and were left out; let every file end cleanly"
    FOREIGN_LINES = "lines are no events and were skipped; keep other output away from the trace"
    FOREIGN_BYTES = (
        "bytes are no events and were skipped; keep other output away from the trace, and let it end cleanly"
    )
