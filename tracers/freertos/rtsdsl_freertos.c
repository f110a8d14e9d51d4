/* Turns the kernel's hooks into jobs. It needs none of the kernel's headers: the macros pass all that it uses. */
#define RTSDSL_FREERTOS_SOURCE
#include "rtsdsl_freertos.h"

/* The kernel's queueQUEUE_TYPE_ numbers. All others are queues. */
enum { TYPE_MUTEX = 1, TYPE_COUNTING = 2, TYPE_BINARY = 3, TYPE_RECURSIVE_MUTEX = 4 };

enum { QUEUE, SIGNAL, LOCK };
enum { IN_JOB, BLOCKED, BETWEEN_JOBS };

typedef struct {
    uint8_t state, is_periodic, is_sending, locks_held;
    rtsdsl_id wanted, next_periodic;
    uint32_t base, wait; /* the next release is `wait` ticks after `base`; unknown if `wait` is 0 */
    uint32_t period;     /* 0 until two calls in a row have the same increment */
    uint32_t increment;  /* of the last call */
    uint32_t backlog;    /* jobs released behind the open one */
} task_state;

static task_state tasks[RTSDSL_NO_ROOM + 1];
static struct {
    uint8_t role, was_taken;
} objects[RTSDSL_NO_ROOM + 1];

static rtsdsl_id current; /* the kernel's running task */
static rtsdsl_id running; /* the task whose last event is a run */
static rtsdsl_id first_periodic, interrupt;
static uint32_t now, tick_mask; /* the mask is 0 until the scheduler starts */

static void note(rtsdsl_kind kind, rtsdsl_id task)
{
    rtsdsl_event(kind, task, RTSDSL_NOBODY, RTSDSL_NO_VALUE);
}

static void finish(void)
{
    note(RTSDSL_FINISH, current);
    tasks[current].state = BETWEEN_JOBS;
    running = RTSDSL_NOBODY;
}

static void make_periodic(rtsdsl_id id)
{
    if (tasks[id].is_periodic || id == RTSDSL_NO_ROOM) return;
    tasks[id].is_periodic = 1;
    tasks[id].next_periodic = first_periodic;
    first_periodic = id;
}

/* The kernel has no event for a period that begins while the last job still runs, so the port keeps the time. */
static void release_due_jobs(void)
{
    rtsdsl_id id;
    for (id = first_periodic; id != RTSDSL_NOBODY; id = tasks[id].next_periodic) {
        task_state *task = &tasks[id];
        if (!task->wait || ((now - task->base) & tick_mask) < task->wait) continue;
        task->base += task->wait;
        task->wait = task->period;
        note(RTSDSL_RELEASE, id);
        if (task->state == BETWEEN_JOBS) {
            task->state = IN_JOB;
        } else {
            task->backlog++;
        }
    }
}

rtsdsl_id rtsdsl_freertos_task_created(const char *name, const char *idle_name)
{
    static const task_state fresh = {IN_JOB, 0, 0, 0, RTSDSL_NOBODY, RTSDSL_NOBODY, 0, 0, 0, 0, 0};
    rtsdsl_id id;
    unsigned at = 0;
    while (name[at] && name[at] == idle_name[at]) at++;
    if (name[at] == idle_name[at]) return RTSDSL_NOBODY;
    id = rtsdsl_name(name);
    tasks[id] = fresh;
    return id;
}

void rtsdsl_freertos_task_deleted(rtsdsl_id id)
{
    const uint32_t before = RTSDSL_LOCK();
    task_state *task = &tasks[id];
    rtsdsl_id *link = &first_periodic;
    while (*link != RTSDSL_NOBODY && *link != id) link = &tasks[*link].next_periodic;
    if (*link != RTSDSL_NOBODY) *link = task->next_periodic;
    if (id == running) finish();
    /* A new task of this name must not inherit a job that is still open. */
    if (task->state == BETWEEN_JOBS && !task->backlog) rtsdsl_forget(id);
    RTSDSL_UNLOCK(before);
}

void rtsdsl_freertos_task_ready(rtsdsl_id id)
{
    const uint32_t before = RTSDSL_LOCK();
    task_state *task = &tasks[id];
    task->wanted = RTSDSL_NOBODY;
    if (task->state == BLOCKED || (task->state == BETWEEN_JOBS && !task->is_periodic)) {
        note(task->state == BLOCKED ? RTSDSL_WAKE : RTSDSL_RELEASE, id);
        task->state = IN_JOB;
    }
    RTSDSL_UNLOCK(before);
}

void rtsdsl_freertos_switched_out(int is_ready)
{
    const uint32_t before = RTSDSL_LOCK();
    task_state *task = &tasks[running];
    if (!is_ready && running != RTSDSL_NOBODY) {
        const int is_held_up = task->wanted != RTSDSL_NOBODY && (task->is_sending || objects[task->wanted].role == LOCK);
        if (task->is_periodic || task->locks_held || is_held_up) {
            rtsdsl_event(RTSDSL_BLOCK, running, task->wanted, RTSDSL_NO_VALUE);
            task->state = BLOCKED;
            running = RTSDSL_NOBODY;
        } else {
            finish();
        }
    }
    RTSDSL_UNLOCK(before);
}

void rtsdsl_freertos_switched_in(rtsdsl_id id, uint32_t tick, uint32_t last_tick)
{
    const uint32_t before = RTSDSL_LOCK();
    now = tick; /* tickless idle may have skipped some */
    if (!tick_mask) {
        rtsdsl_id periodic;
        tick_mask = last_tick;
        /* RTSDSL_PERIODIC left the first tick in `base`. Counting from the tick before lets it be this one. */
        for (periodic = first_periodic; periodic != RTSDSL_NOBODY; periodic = tasks[periodic].next_periodic) {
            tasks[periodic].wait = ((tasks[periodic].base - now) & tick_mask) + 1;
            tasks[periodic].base = now - 1;
        }
        release_due_jobs();
    }
    current = id;
    if (running != id) {
        if (running != RTSDSL_NOBODY) note(RTSDSL_PREEMPT, running);
        running = tasks[id].state == IN_JOB ? id : RTSDSL_NOBODY;
        if (running != RTSDSL_NOBODY) note(RTSDSL_RUN, id);
    }
    RTSDSL_UNLOCK(before);
}

void rtsdsl_freertos_tick(int counts, uint32_t tick)
{
    const uint32_t before = RTSDSL_LOCK();
    (void)rtsdsl_now(); /* so that no turn of the counter is missed while the system idles */
    if (counts) {
        now = tick;
        release_due_jobs();
    }
    RTSDSL_UNLOCK(before);
}

/* The kernel yields at the end of every such call, so a job that is already due gets its run from the switch. */
void rtsdsl_freertos_delay_until(uint32_t previous, uint32_t increment)
{
    const uint32_t before = RTSDSL_LOCK();
    task_state *task = &tasks[current];
    const uint32_t elapsed = (now - previous) & tick_mask;
    const uint32_t oldest_due = task->base - (task->backlog - 1) * task->period;
    const int was_foreseen = increment == task->period && !((previous + increment - oldest_due) & tick_mask);
    if (current != RTSDSL_NOBODY) {
        make_periodic(current);
        if (task->state != BETWEEN_JOBS) {
            finish();
            task->period = increment == task->increment ? increment : 0;
            task->increment = increment;
        }
        if (task->backlog && was_foreseen) {
            task->backlog--;
            task->state = IN_JOB;
        } else {
            /* The task changed its period while it was late, so the releases recorded since were wrong. */
            if (task->backlog) rtsdsl_event(RTSDSL_LOST, RTSDSL_NOBODY, RTSDSL_NOBODY, (int32_t)task->backlog);
            task->backlog = 0;
            task->base = previous;
            task->wait = increment;
            if (elapsed >= increment) {
                /* The release has passed unseen. Later ones are recorded once no such job stands before them. */
                task->state = IN_JOB;
                task->base += increment;
                task->wait = elapsed - increment < task->period ? task->period : 0;
            }
        }
    }
    RTSDSL_UNLOCK(before);
}

void rtsdsl_freertos_periodic(rtsdsl_id id, uint32_t period, uint32_t first_tick)
{
    if (tick_mask || id == RTSDSL_NOBODY) return;
    make_periodic(id);
    tasks[id].state = BETWEEN_JOBS;
    tasks[id].period = tasks[id].increment = period;
    tasks[id].base = first_tick;
}

rtsdsl_id rtsdsl_freertos_object_created(unsigned type)
{
    static const char words[][10] = {"queue", "semaphore", "mutex"};
    const int is_mutex = type == TYPE_MUTEX || type == TYPE_RECURSIVE_MUTEX;
    const uint8_t role = is_mutex ? LOCK : type == TYPE_COUNTING || type == TYPE_BINARY ? SIGNAL : QUEUE;
    const rtsdsl_id id = rtsdsl_name(words[role]);
    objects[id].role = role;
    objects[id].was_taken = 0;
    return id;
}

rtsdsl_id rtsdsl_freertos_object_named(rtsdsl_id object, const char *name)
{
    const uint32_t before = RTSDSL_LOCK();
    rtsdsl_id id;
    rtsdsl_forget(object);
    id = rtsdsl_name(name);
    objects[id] = objects[object];
    RTSDSL_UNLOCK(before);
    return id;
}

void rtsdsl_freertos_lock(rtsdsl_id semaphore)
{
    if (objects[semaphore].role == SIGNAL) objects[semaphore].role = LOCK;
}

void rtsdsl_freertos_blocking(rtsdsl_id object, int to_send)
{
    const uint32_t before = RTSDSL_LOCK();
    tasks[current].wanted = object;
    tasks[current].is_sending = (uint8_t)to_send;
    RTSDSL_UNLOCK(before);
}

/* Interrupts, and the idle task's hook, are an environment without jobs. The caller holds the lock. */
static rtsdsl_id actor(int in_interrupt)
{
    if (!in_interrupt && current != RTSDSL_NOBODY) return current;
    if (interrupt == RTSDSL_NOBODY) interrupt = rtsdsl_name("interrupt");
    return interrupt;
}

/* The hooks stand before the kernel changes `level`. */
void rtsdsl_freertos_operation(rtsdsl_kind kind, int in_interrupt, rtsdsl_id object, uint32_t level, uint32_t capacity)
{
    const uint32_t before = RTSDSL_LOCK();
    const int sends = kind == RTSDSL_SEND, is_lock = objects[object].role == LOCK;
    /* A lock's first give only makes it available. Recorded, it would make the lock look like a signal. */
    if (tick_mask && !(is_lock && sends && !objects[object].was_taken)) {
        const rtsdsl_id id = actor(in_interrupt);
        if (objects[object].role == QUEUE) {
            /* An overwrite leaves a full queue full. */
            rtsdsl_event(kind, id, object, (int32_t)(sends ? level + (level < capacity) : level - 1));
        } else {
            rtsdsl_event(sends ? RTSDSL_GIVE : RTSDSL_TAKE, id, object, RTSDSL_NO_VALUE);
        }
        if (is_lock && !sends) {
            objects[object].was_taken = 1;
            tasks[id].locks_held++;
        } else if (is_lock && tasks[id].locks_held) {
            tasks[id].locks_held--;
        }
    }
    RTSDSL_UNLOCK(before);
}

void rtsdsl_freertos_failed(rtsdsl_kind kind, int in_interrupt, rtsdsl_id object)
{
    const uint32_t before = RTSDSL_LOCK();
    /* A give that finds the semaphore already given is no timeout. */
    if (tick_mask && (kind == RTSDSL_RECV || objects[object].role == QUEUE)) {
        rtsdsl_event(RTSDSL_TIMEOUT, actor(in_interrupt), object, RTSDSL_NO_VALUE);
    }
    RTSDSL_UNLOCK(before);
}
