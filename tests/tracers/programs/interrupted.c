/* A timer's signal records probes while the main loop records and drains its own. Each numbers its values. */
#define _XOPEN_SOURCE 600
#include <signal.h>
#include <stdio.h>
#include <sys/time.h>

#include "rtsdsl_recorder.h"

uint32_t counter;
static volatile sig_atomic_t interrupts;

static uint32_t change_mask(int how)
{
    sigset_t alarm, before;
    sigemptyset(&alarm);
    sigaddset(&alarm, SIGALRM);
    sigprocmask(how, &alarm, &before);
    return (uint32_t)sigismember(&before, SIGALRM);
}

uint32_t mask_signals(void)
{
    return change_mask(SIG_BLOCK);
}

void restore_signals(uint32_t before)
{
    if (!before) change_mask(SIG_UNBLOCK);
}

static void on_alarm(int signal)
{
    (void)signal;
    if (interrupts < 500) rtsdsl_event(RTSDSL_PROBE, RTSDSL_NOBODY, 2, interrupts++);
}

static void print(const char *line, size_t length, void *file)
{
    fwrite(line, 1, length, file);
}

int main(void)
{
    const struct itimerval often = {{0, 100}, {0, 100}};
    struct sigaction action = {0};
    int32_t loops = 0;
    rtsdsl_name("loop");
    rtsdsl_name("interrupt");
    action.sa_handler = on_alarm;
    action.sa_flags = SA_RESTART;
    sigaction(SIGALRM, &action, NULL);
    setitimer(ITIMER_REAL, &often, NULL);
    while (interrupts < 500) {
        rtsdsl_event(RTSDSL_PROBE, RTSDSL_NOBODY, 1, loops++);
        rtsdsl_drain(print, stdout, 2);
    }
    rtsdsl_drain(print, stdout, SIZE_MAX);
    return 0;
}
