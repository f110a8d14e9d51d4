/* Stands in for FreeRTOS: the private names that the port's macros use, and each hook at its place in a call. */
#define configUSE_TRACE_FACILITY 1
#include "rtsdsl_freertos.h"

#define configIDLE_TASK_NAME "IDLE"
#define portMAX_DELAY ((TickType_t)0xffff)
#define listIS_CONTAINED_WITHIN(list, item) ((item)->container == (list))
#define uxTaskGetTaskNumber(task) ((task)->uxTaskNumber)
#define uxQueueGetQueueNumber(queue) ((queue)->uxQueueNumber)

typedef uint16_t TickType_t;
typedef unsigned long UBaseType_t;
typedef struct {
    struct {
        const int *container;
    } xStateListItem;
    UBaseType_t uxPriority, uxTaskNumber;
    const char *pcTaskName;
} TCB_t;
typedef struct {
    volatile UBaseType_t uxMessagesWaiting;
    UBaseType_t uxLength, uxQueueNumber;
    uint8_t ucQueueType;
} Queue_t;

uint32_t counter;
static int pxReadyTasksLists[1];
static TCB_t tcbs[8], *volatile pxCurrentTCB;
static Queue_t queues[8];
static volatile TickType_t xTickCount;
static volatile UBaseType_t uxSchedulerSuspended;

static void make_ready(TCB_t *task)
{
    traceMOVED_TASK_TO_READY_STATE(task);
    task->xStateListItem.container = pxReadyTasksLists;
}

/* The verbs are spelt out in test_freertos.py. */
void call(char verb, unsigned first, unsigned second, unsigned third, const char *name);
void call(char verb, unsigned first, unsigned second, unsigned third, const char *name)
{
    TCB_t *task = &tcbs[first % 8];
    Queue_t *queue = &queues[first % 8];
    TickType_t previous = (TickType_t)first;
    switch (verb) {
    case 'c': task->pcTaskName = name; traceTASK_CREATE(task); make_ready(task); break;
    case 'd': task->xStateListItem.container = NULL; traceTASK_DELETE(task); break;
    case 'p': RTSDSL_PERIODIC(task, second, third); break;
    case 'r': make_ready(task); break;
    case 'w': pxCurrentTCB->xStateListItem.container = NULL; break;
    case 's': if (pxCurrentTCB) traceTASK_SWITCHED_OUT(); pxCurrentTCB = task; traceTASK_SWITCHED_IN(); break;
    case 'k': xTickCount = previous; break;
    case 't': uxSchedulerSuspended = first; traceTASK_INCREMENT_TICK(xTickCount); if (!first) xTickCount++; break;
    case 'u': traceENTER_xTaskDelayUntil(&previous, (TickType_t)second); break;
    case 'Q': queue->ucQueueType = (uint8_t)second; queue->uxLength = third; traceQUEUE_CREATE(queue); break;
    case 'N': traceQUEUE_REGISTRY_ADD((void *)queue, name); break;
    case 'L': RTSDSL_IS_LOCK(queue); break;
    case 'D': traceQUEUE_DELETE(queue); break;
    case 'S':
        if (second) traceQUEUE_SEND_FROM_ISR(queue); else traceQUEUE_SEND(queue);
        queue->uxMessagesWaiting += queue->uxMessagesWaiting < queue->uxLength;
        break;
    case 'R':
        if (second) traceQUEUE_RECEIVE_FROM_ISR(queue); else traceQUEUE_RECEIVE(queue);
        queue->uxMessagesWaiting--;
        break;
    case 'F': if (second) traceQUEUE_SEND_FROM_ISR_FAILED(queue); else traceQUEUE_SEND_FAILED(queue); break;
    case 'E': if (second) traceQUEUE_RECEIVE_FROM_ISR_FAILED(queue); else traceQUEUE_RECEIVE_FAILED(queue); break;
    case 'B': if (second) traceBLOCKING_ON_QUEUE_SEND(queue); else traceBLOCKING_ON_QUEUE_RECEIVE(queue); break;
    default: break;
    }
}

#ifndef __arm__
#include <stdio.h>

static void print(const char *line, size_t length, void *file)
{
    fwrite(line, 1, length, file);
}

int main(void)
{
    char verb, name[16];
    unsigned first, second, third;
    while (scanf("%u %c %u %u %u %15s", &counter, &verb, &first, &second, &third, name) == 6) {
        call(verb, first, second, third, name);
    }
    rtsdsl_drain(print, stdout, SIZE_MAX);
    return 0;
}
#endif
