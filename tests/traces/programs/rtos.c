/* The four functions of FreeRTOS that the logger touches. */
#include <assert.h>
#include <stddef.h>

static int suspended;
static char heap[1000];

void vTaskSuspendAll(void) { suspended++; }
long xTaskResumeAll(void) { return suspended--; }

void *pvPortMalloc(size_t size) {
    assert(suspended == 1);
    return size <= sizeof heap ? heap : NULL;
}

void vPortFree(void *block) { assert(suspended == 1 && block == heap); }
