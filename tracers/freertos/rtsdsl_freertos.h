/* The FreeRTOS port of the recorder. Include this file at the end of FreeRTOSConfig.h. */
#ifndef RTSDSL_FREERTOS_H
#define RTSDSL_FREERTOS_H

/* Some ports' assembly files include FreeRTOSConfig.h. */
#if !defined(__ASSEMBLER__) && !defined(__IAR_SYSTEMS_ASM__)

#include "rtsdsl_recorder.h"

#ifdef __cplusplus
extern "C" {
#endif

/* For the macros below. Ids are kept in the kernel's uxTaskNumber and uxQueueNumber. */
rtsdsl_id rtsdsl_freertos_task_created(const char *name, const char *idle_name);
void rtsdsl_freertos_task_deleted(rtsdsl_id task);
void rtsdsl_freertos_task_ready(rtsdsl_id task);
void rtsdsl_freertos_switched_out(int is_ready);
void rtsdsl_freertos_switched_in(rtsdsl_id task, uint32_t tick, uint32_t last_tick);
void rtsdsl_freertos_tick(int counts, uint32_t tick);
void rtsdsl_freertos_delay_until(uint32_t previous, uint32_t increment);
void rtsdsl_freertos_periodic(rtsdsl_id task, uint32_t period, uint32_t first_tick);
rtsdsl_id rtsdsl_freertos_object_created(unsigned type);
rtsdsl_id rtsdsl_freertos_object_named(rtsdsl_id object, const char *name);
void rtsdsl_freertos_lock(rtsdsl_id semaphore);
void rtsdsl_freertos_blocking(rtsdsl_id object, int to_send);
void rtsdsl_freertos_operation(rtsdsl_kind kind, int in_interrupt, rtsdsl_id object, uint32_t level, uint32_t capacity);
void rtsdsl_freertos_failed(rtsdsl_kind kind, int in_interrupt, rtsdsl_id object);

#ifdef __cplusplus
}
#endif

/* Before the scheduler starts: the task's first job is due at `first_tick`, and one more every `period` ticks. */
#define RTSDSL_PERIODIC(task, period, first_tick) \
    rtsdsl_freertos_periodic((rtsdsl_id)uxTaskGetTaskNumber(task), (uint32_t)(period), (uint32_t)(first_tick))

/* A binary or counting semaphore guards a resource, so that a wait for it does not end a job. */
#define RTSDSL_IS_LOCK(semaphore) rtsdsl_freertos_lock((rtsdsl_id)uxQueueGetQueueNumber(semaphore))

/* Kernels before V11 have no hook at the entry of vTaskDelayUntil. There, put this just before each call. */
#define RTSDSL_BEFORE_DELAY_UNTIL(previous, increment) \
    rtsdsl_freertos_delay_until((uint32_t)*(previous), (uint32_t)(increment))

#ifndef RTSDSL_FREERTOS_SOURCE

#if !defined(configUSE_TRACE_FACILITY) || configUSE_TRACE_FACILITY != 1
#error "Set configUSE_TRACE_FACILITY to 1 above the include of rtsdsl_freertos.h."
#endif
#if (defined(configNUMBER_OF_CORES) && configNUMBER_OF_CORES > 1) || (defined(configNUM_CORES) && configNUM_CORES > 1)
#error "The FreeRTOS port of the rtsdsl recorder is for one core."
#endif

/* These are expanded inside tasks.c and queue.c, whose private names they use. */
#define RTSDSL_TASK_OF(tcb) ((rtsdsl_id)(tcb)->uxTaskNumber)
#define RTSDSL_OBJECT_OF(queue) ((rtsdsl_id)(queue)->uxQueueNumber)
#define RTSDSL_OPERATION(kind, in_interrupt, queue)                                                               \
    rtsdsl_freertos_operation(kind, in_interrupt, RTSDSL_OBJECT_OF(queue), (uint32_t)(queue)->uxMessagesWaiting, \
                              (uint32_t)(queue)->uxLength)

#define traceTASK_CREATE(pxNewTCB) \
    ((pxNewTCB)->uxTaskNumber = rtsdsl_freertos_task_created((pxNewTCB)->pcTaskName, configIDLE_TASK_NAME))
#define traceTASK_DELETE(pxTaskToDelete) rtsdsl_freertos_task_deleted(RTSDSL_TASK_OF(pxTaskToDelete))
#define traceMOVED_TASK_TO_READY_STATE(pxTCB) rtsdsl_freertos_task_ready(RTSDSL_TASK_OF(pxTCB))
/* The ready list tells of every kind of wait: notifications, event groups and stream buffers need no hooks. */
#define traceTASK_SWITCHED_OUT()  \
    rtsdsl_freertos_switched_out( \
        (int)listIS_CONTAINED_WITHIN(&pxReadyTasksLists[pxCurrentTCB->uxPriority], &pxCurrentTCB->xStateListItem))
#define traceTASK_SWITCHED_IN() \
    rtsdsl_freertos_switched_in(RTSDSL_TASK_OF(pxCurrentTCB), (uint32_t)xTickCount, (uint32_t)portMAX_DELAY)
/* A tick that comes while the scheduler is suspended is counted later, and passes this hook again. */
#define traceTASK_INCREMENT_TICK(xTickCount) rtsdsl_freertos_tick(uxSchedulerSuspended == 0, (uint32_t)(xTickCount) + 1)
#define traceENTER_xTaskDelayUntil(pxPreviousWakeTime, xTimeIncrement) \
    RTSDSL_BEFORE_DELAY_UNTIL(pxPreviousWakeTime, xTimeIncrement)

#define traceQUEUE_CREATE(pxNewQueue) \
    ((pxNewQueue)->uxQueueNumber = rtsdsl_freertos_object_created((pxNewQueue)->ucQueueType))
#define traceQUEUE_REGISTRY_ADD(xQueue, pcQueueName) \
    (((Queue_t *)(xQueue))->uxQueueNumber =          \
         rtsdsl_freertos_object_named(RTSDSL_OBJECT_OF((Queue_t *)(xQueue)), pcQueueName))
#define traceQUEUE_DELETE(pxQueue) rtsdsl_forget(RTSDSL_OBJECT_OF(pxQueue))
#define traceBLOCKING_ON_QUEUE_SEND(pxQueue) rtsdsl_freertos_blocking(RTSDSL_OBJECT_OF(pxQueue), 1)
#define traceBLOCKING_ON_QUEUE_RECEIVE(pxQueue) rtsdsl_freertos_blocking(RTSDSL_OBJECT_OF(pxQueue), 0)
#define traceQUEUE_SEND(pxQueue) RTSDSL_OPERATION(RTSDSL_SEND, 0, pxQueue)
#define traceQUEUE_SEND_FROM_ISR(pxQueue) RTSDSL_OPERATION(RTSDSL_SEND, 1, pxQueue)
#define traceQUEUE_RECEIVE(pxQueue) RTSDSL_OPERATION(RTSDSL_RECV, 0, pxQueue)
#define traceQUEUE_RECEIVE_FROM_ISR(pxQueue) RTSDSL_OPERATION(RTSDSL_RECV, 1, pxQueue)
#define traceQUEUE_SEND_FAILED(pxQueue) rtsdsl_freertos_failed(RTSDSL_SEND, 0, RTSDSL_OBJECT_OF(pxQueue))
#define traceQUEUE_SEND_FROM_ISR_FAILED(pxQueue) rtsdsl_freertos_failed(RTSDSL_SEND, 1, RTSDSL_OBJECT_OF(pxQueue))
#define traceQUEUE_RECEIVE_FAILED(pxQueue) rtsdsl_freertos_failed(RTSDSL_RECV, 0, RTSDSL_OBJECT_OF(pxQueue))
#define traceQUEUE_RECEIVE_FROM_ISR_FAILED(pxQueue) rtsdsl_freertos_failed(RTSDSL_RECV, 1, RTSDSL_OBJECT_OF(pxQueue))

#endif
#endif
#endif
