#ifndef _POSIX_C_SOURCE
#define _POSIX_C_SOURCE 200809L
#endif

#include "rtsdsl_posix.h"

#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>

#define DRAIN_INTERVAL_NS 10000000

static struct {
    uint64_t release, start, cpu_time;
    int is_open;
} jobs[UINT8_MAX + 1];

static pthread_once_t once = PTHREAD_ONCE_INIT;
static pthread_mutex_t mutex;
static pthread_t writer;
static FILE *file;
static int was_opened, is_closing, failure;

static uint64_t nanoseconds(const struct timespec *time)
{
    return (uint64_t)time->tv_sec * 1000000000 + (uint64_t)time->tv_nsec;
}

static uint64_t read_clock(clockid_t clock)
{
    struct timespec time;
    clock_gettime(clock, &time);
    return nanoseconds(&time);
}

uint64_t rtsdsl_posix_clock(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

static void make_mutex(void)
{
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_settype(&attributes, PTHREAD_MUTEX_RECURSIVE);
    /* Else a starved writer that holds it would stall every real-time thread. */
    pthread_mutexattr_setprotocol(&attributes, PTHREAD_PRIO_INHERIT);
    if (pthread_mutex_init(&mutex, &attributes)) {
        pthread_mutexattr_setprotocol(&attributes, PTHREAD_PRIO_NONE);
        pthread_mutex_init(&mutex, &attributes);
    }
    pthread_mutexattr_destroy(&attributes);
}

uint32_t rtsdsl_posix_lock(void)
{
    pthread_once(&once, make_mutex);
    pthread_mutex_lock(&mutex);
    return 0;
}

void rtsdsl_posix_unlock(uint32_t before)
{
    (void)before;
    pthread_mutex_unlock(&mutex);
}

static void write_line(const char *line, size_t length, void *unused)
{
    (void)unused;
    if (fwrite(line, 1, length, file) != length && !failure) failure = errno;
}

static void write_out(void)
{
    rtsdsl_drain(write_line, NULL, SIZE_MAX);
    if (fflush(file) && !failure) failure = errno;
}

static void *keep_writing(void *unused)
{
    const struct timespec interval = {0, DRAIN_INTERVAL_NS};
    int ends = 0;
    while (!ends) {
        uint32_t before;
        nanosleep(&interval, NULL);
        write_out();
        before = RTSDSL_LOCK();
        ends = is_closing;
        RTSDSL_UNLOCK(before);
    }
    return unused;
}

/* The writer takes neither the caller's real-time priority nor the program's signals. */
static int start_writer(void)
{
    pthread_attr_t attributes;
    struct sched_param ordinary = {0};
    sigset_t all, usual;
    int error;
    pthread_attr_init(&attributes);
    pthread_attr_setinheritsched(&attributes, PTHREAD_EXPLICIT_SCHED);
    pthread_attr_setschedpolicy(&attributes, SCHED_OTHER);
    ordinary.sched_priority = sched_get_priority_min(SCHED_OTHER);
    pthread_attr_setschedparam(&attributes, &ordinary);
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &usual);
    error = pthread_create(&writer, &attributes, keep_writing, NULL);
    pthread_sigmask(SIG_SETMASK, &usual, NULL);
    pthread_attr_destroy(&attributes);
    return error;
}

int rtsdsl_open(const char *path)
{
    int error;
    if (was_opened) return EALREADY;
    file = fopen(path, "w");
    if (!file) return errno;
    error = start_writer();
    if (error) {
        fclose(file);
        file = NULL;
    }
    was_opened = !error;
    return error;
}

/* The thread's clock is read inside the two readings of the wall clock, so that execution fits into the response. */
void rtsdsl_job_begin(rtsdsl_id task, const struct timespec *release)
{
    const uint64_t start = RTSDSL_CLOCK();
    const uint64_t cpu_time = read_clock(CLOCK_THREAD_CPUTIME_ID);
    const uint32_t before = RTSDSL_LOCK();
    jobs[task].release = release ? nanoseconds(release) : start;
    jobs[task].start = start;
    jobs[task].cpu_time = cpu_time;
    jobs[task].is_open = 1;
    RTSDSL_UNLOCK(before);
}

void rtsdsl_job_end(rtsdsl_id task)
{
    const uint64_t cpu_time = read_clock(CLOCK_THREAD_CPUTIME_ID);
    const uint64_t finish = RTSDSL_CLOCK();
    const uint32_t before = RTSDSL_LOCK();
    if (jobs[task].is_open || task == RTSDSL_NO_ROOM) {
        jobs[task].is_open = 0;
        rtsdsl_job(task, jobs[task].release, jobs[task].start, finish, cpu_time - jobs[task].cpu_time);
    }
    RTSDSL_UNLOCK(before);
}

int rtsdsl_close(void)
{
    uint32_t before;
    unsigned task;
    if (!file) return EBADF;
    before = RTSDSL_LOCK();
    for (task = 1; task <= RTSDSL_NAMES; task++) {
        if (jobs[task].is_open) rtsdsl_job((rtsdsl_id)task, jobs[task].release, jobs[task].start, RTSDSL_UNFINISHED, 0);
    }
    rtsdsl_stop();
    is_closing = 1;
    RTSDSL_UNLOCK(before);
    pthread_join(writer, NULL);
    write_out();
    if (fclose(file) && !failure) failure = errno;
    file = NULL;
    return failure;
}
