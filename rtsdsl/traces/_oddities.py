"""Oddities of recorded data, as the user reads them after a count. Each says how to record better."""

DUPLICATE_FILES = "files with the same content as another were counted once; remove the copies"
CUT_ROW = "last rows were cut short and left out; let the recorder finish its file"
COMMENTED_ROWS = "rows begin with '#' and were skipped as comments; delete them, or take the '#' away"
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
TIMELESS_ROWS = "rows name a task but no time, and were skipped; fill them in or delete them"
RESPONSE_DIFFERS = (
    "jobs have a response other than finish - release, which was used instead; measure it from the release"
)
NO_RESPONSE = "jobs lack a time that their response follows from, and have none; fill in every cell"
EARLY_STARTS = "jobs start before their release; stamp both with the same clock"
LONG_EXECUTIONS = "jobs have more execution time than response time; check the units and clocks of both columns"
