/* The functions of FreeRTOS that the logger touches. */
#include <assert.h>
#include <stddef.h>

static int suspended;
static char heap[1000];

void vTaskSuspendAll(void) { suspended++; }
long xTaskResumeAll(void) { return suspended--; }

void *pvPortMalloc(size_t size) {
    assert(suspended > 0);
    return size <= sizeof heap ? heap : NULL;
}

/* Through the wrapper, as a call from another file would go. */
void *__wrap_pvPortMalloc(size_t size);
void *pvPortCalloc(size_t count, size_t size) { return __wrap_pvPortMalloc(count * size); }

void vPortFree(void *block) { assert(suspended == 1 && block == heap); }
