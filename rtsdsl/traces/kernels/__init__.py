"""Works out what the events of each kernel mean for jobs, whichever tracer recorded them.

Each kernel's module turns calls into the records of `observation.records`. They share these words:

- To *date* a job is to find its release time, which may be earlier than the wake-up of its task.
- A *post* is a send, a give or a notification. Its *moment* is the number of the MOMENT record at its time.
- A *pass* is a call that could have waited, and did not have to. It may begin a job, as a wake-up does.
"""
