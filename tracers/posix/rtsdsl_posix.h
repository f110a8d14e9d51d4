/* The POSIX port of the recorder. Threads mark their jobs, and a background thread writes a job table. */
#ifndef RTSDSL_POSIX_H
#define RTSDSL_POSIX_H

#include <time.h>

#include "rtsdsl_recorder.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Starts the one recording of this process. Returns 0, or an errno value. */
int rtsdsl_open(const char *path);

/* The calling thread starts a job of `task`, an id from rtsdsl_name. A task has one job under way at a time.
 * `release` is when the job became due, on CLOCK_MONOTONIC; NULL means now. */
void rtsdsl_job_begin(rtsdsl_id task, const struct timespec *release);

/* The same thread ends it. */
void rtsdsl_job_end(rtsdsl_id task);

/* Writes what is left, with the jobs under way as unfinished. Returns 0, or the errno value of a failed write. */
int rtsdsl_close(void);

#ifdef __cplusplus
}
#endif

#endif
