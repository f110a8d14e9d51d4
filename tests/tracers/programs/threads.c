/* Two periodic threads with known work, and a third that hangs in its job. With a second argument, a burst of jobs. */
#define _POSIX_C_SOURCE 200809L
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "rtsdsl_posix.h"

typedef struct {
    const char *name;
    long period, work, nap;
    int jobs;
} plan;

static long long cpu_time(void)
{
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return now.tv_sec * 1000000000LL + now.tv_nsec;
}

static void *periodic(void *argument)
{
    const plan *task = argument;
    const rtsdsl_id id = rtsdsl_name(task->name);
    const struct timespec nap = {0, task->nap};
    struct timespec due;
    int job;
    clock_gettime(CLOCK_MONOTONIC, &due);
    for (job = 0; job < task->jobs; job++) {
        long long began;
        clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL);
        rtsdsl_job_begin(id, &due);
        for (began = cpu_time(); cpu_time() - began < task->work;) continue;
        if (task->nap) nanosleep(&nap, NULL);
        rtsdsl_job_end(id);
        due.tv_nsec += task->period;
        due.tv_sec += due.tv_nsec / 1000000000;
        due.tv_nsec %= 1000000000;
    }
    return NULL;
}

static void *hanging(void *started)
{
    rtsdsl_job_begin(rtsdsl_name("hung"), NULL);
    pthread_barrier_wait(started);
    pause();
    return NULL;
}

int main(int count, char **arguments)
{
    plan sensor = {"sensor", 2000000, 200000, 0, 50}, logger = {"logger", 10000000, 1000000, 3000000, 10};
    plan burst = {"burst", 0, 0, 0, 0};
    pthread_t threads[3];
    pthread_barrier_t started;
    const int error = rtsdsl_open(arguments[1]);
    if (!error && count > 2) {
        burst.jobs = atoi(arguments[2]);
        periodic(&burst);
    } else if (!error) {
        pthread_barrier_init(&started, NULL, 2);
        pthread_create(&threads[0], NULL, periodic, &sensor);
        pthread_create(&threads[1], NULL, periodic, &logger);
        pthread_create(&threads[2], NULL, hanging, &started);
        pthread_barrier_wait(&started);
        pthread_join(threads[0], NULL);
        pthread_join(threads[1], NULL);
    }
    printf("%d %d %u\n", error, rtsdsl_close(), rtsdsl_lost());
    return 0;
}
