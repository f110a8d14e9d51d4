"""Lists what can be wrong with a trace of Zephyr."""

from enum import StrEnum


class ZephyrIssue(StrEnum):
    """A flaw that only a trace of Zephyr can have, worded like a `QualityIssue`."""

    UNTRACED_CALLS = (
        "waits follow no call in the trace, so jobs that follow each other with no wait read as one; set the "
        "CONFIG_TRACING_ option of the object's kind, and mark the jobs if this Zephyr has no events for it"
    )
    JOINED_WORK = "work items ran with no yield between them, and read as one job; start the queue without 'no_yield'"
    AMBIGUOUS_INTERRUPTS = (
        "interrupts may be the system timer's, and were counted as a device's; "
        "record with a clock finer than the tick, and with CONFIG_TRACING_TIMER"
    )
    TOO_MANY_UNKNOWNS = (
        "traces leave the state of a queue, a semaphore or a timer unknown too often to work it out each time, so "
        "later releases may be misdated; record shorter runs"
    )
    INFERRED_CORES = (
        "traces have several cores in one stream that names none, so the cores were inferred from the switches; "
        "their numbers and who preempted whom may be wrong"
    )
    CORELESS_EVENTS = (
        "events of interrupts and calls were left out, since they do not say on which core they happened; so an "
        "interrupt's time goes to a task, and a wait for a mutex ends a job; record with a 'cpu_id' for every event"
    )
