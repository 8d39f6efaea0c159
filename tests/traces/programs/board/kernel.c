/* Stands in for FreeRTOS. The test sets its variables; a task is the address of its name. */
#include <stddef.h>

#include "FreeRTOS.h"
#include "task.h"

volatile uint32_t tick_count, ticks_held_back, suspended, next_block;
TaskHandle_t volatile running;

void vTaskSuspendAll(void) { suspended++; }

long xTaskResumeAll(void) {
    if (!--suspended) tick_count += ticks_held_back, ticks_held_back = 0;
    return 0;
}

long xTaskGetSchedulerState(void) { return running ? 0 : taskSCHEDULER_NOT_STARTED; }
TickType_t xTaskGetTickCount(void) { return (TickType_t)tick_count; }
TaskHandle_t xTaskGetCurrentTaskHandle(void) { return running; }
char *pcTaskGetName(TaskHandle_t task) { return (char *)task; }

void *pvPortMalloc(size_t size) { return (void *)next_block; }
void *pvPortCalloc(size_t count, size_t size) { return pvPortMalloc(count * size); }
void vPortFree(void *block) {}
