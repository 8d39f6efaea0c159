/* Stands in for FreeRTOS, and holds a heap to all that heap_4.c does. */
#include <assert.h>
#include <string.h>

#include "FreeRTOS.h"
#include "task.h"

static int suspended, hooks, assertions;
static struct { char op; void *block; size_t size, held; } last;

void vTaskSuspendAll(void) { suspended++; }
long xTaskResumeAll(void) { return assert(suspended-- > 0), 0; }
void vApplicationMallocFailedHook(void) { assert(!suspended), hooks++; }
void assertion_failed(void) { assert(!suspended), assertions++; }

void traced(char op, void *block, size_t size) {
    assert(suspended == 1);
    last.op = op, last.block = block, last.size = size;
}

#if configAPPLICATION_ALLOCATED_HEAP
uint8_t ucHeap[configTOTAL_HEAP_SIZE];
#endif

static HeapStats_t stats(void) {
    HeapStats_t found;
    memset(&found, 0xA5, sizeof found);
    vPortGetHeapStats(&found);
    assert(found.xAvailableHeapSpaceInBytes == xPortGetFreeHeapSize());
    assert(found.xMinimumEverFreeBytesRemaining == xPortGetMinimumEverFreeHeapSize());
    return found;
}

static void test_requests_that_fail(void) {
    size_t sizes[] = {0, configTOTAL_HEAP_SIZE, SIZE_MAX, SIZE_MAX - 7, SIZE_MAX / 2 + 1}, before = xPortGetFreeHeapSize();
    hooks = 0;
    for (int at = 0; at < 5; at++) {
        last.op = 0;
        assert(pvPortMalloc(sizes[at]) == NULL && last.op == 'a' && last.block == NULL);
    }
    assert(pvPortCalloc(SIZE_MAX / 2 + 2, 2) == NULL); /* an overflow never reaches the hook */
    assert(pvPortCalloc(0, 8) == NULL && hooks == 6 * configUSE_MALLOC_FAILED_HOOK && xPortGetFreeHeapSize() == before);
}

static void test_bad_frees(char *live) {
    static uint64_t foreign[4];
    char *first = pvPortMalloc(200), *freed = pvPortMalloc(200), *small = pvPortMalloc(8), *beside = pvPortMalloc(8);
    vPortFree(first), vPortFree(freed), vPortFree(small);
    size_t before = xPortGetFreeHeapSize();
    last.op = 0;
    vPortFree(NULL);
    assert(assertions == 0);
    vPortFree(freed), vPortFree(small), vPortFree(foreign + 2), vPortFree(live + 8), vPortFree(live + 1);
    assert(assertions == 5 && last.op == 0 && xPortGetFreeHeapSize() == before);
    assertions = 0;
    assert(pvPortMalloc(8) != pvPortMalloc(8) && beside != NULL);
}

static void test_one_life(void) {
    HeapStats_t found = stats();
    assert(found.xAvailableHeapSpaceInBytes == 0 && found.xNumberOfFreeBlocks == 0);
    assert(found.xSizeOfSmallestFreeBlockInBytes == SIZE_MAX && found.xNumberOfSuccessfulAllocations == 0);
    vPortInitialiseBlocks();
    vPortFree(pvPortMalloc(1000));
    size_t all = xPortGetFreeHeapSize(), taken = last.size;
    assert(all < configTOTAL_HEAP_SIZE && all > configTOTAL_HEAP_SIZE - 2048 && taken >= 1000 && taken <= 1016);
    assert(all - xPortGetMinimumEverFreeHeapSize() - taken <= 8);

    char *blocks[4];
    for (int at = 0; at < 4; at++) {
        blocks[at] = memset(pvPortMalloc(1000), 0xFF, 1000);
        assert(last.op == 'a' && last.block == blocks[at] && last.size == taken && (uintptr_t)blocks[at] % 8 == 0);
#if configAPPLICATION_ALLOCATED_HEAP
        assert((uintptr_t)blocks[at] - (uintptr_t)ucHeap < sizeof ucHeap);
#endif
    }
    size_t each = (all - xPortGetFreeHeapSize()) / 4;
    vPortFree(blocks[1]);
    assert(last.op == 'f' && last.block == blocks[1] && last.size == taken);
    for (int at = 8; at < 992; at++) assert(blocks[1][at] == (configHEAP_CLEAR_MEMORY_ON_FREE ? 0 : -1));
    found = stats();
    assert(found.xAvailableHeapSpaceInBytes == all - 3 * each && found.xMinimumEverFreeBytesRemaining == all - 4 * each);
    assert(found.xNumberOfFreeBlocks == 2 && found.xSizeOfSmallestFreeBlockInBytes == each);
    assert(found.xSizeOfLargestFreeBlockInBytes == all - 4 * each);
    assert(found.xNumberOfSuccessfulAllocations == 5 && found.xNumberOfSuccessfulFrees == 2);
    xPortResetHeapMinimumEverFreeHeapSize();
    assert(xPortGetMinimumEverFreeHeapSize() == all - 3 * each);

    char *zeroed = pvPortCalloc(99, 10);
    assert(zeroed == blocks[1] && zeroed[0] == 0 && memcmp(zeroed, zeroed + 1, 989) == 0);
    test_requests_that_fail();
    test_bad_frees(blocks[0]);
    assert(suspended == 0);
}

int main(void) {
    test_one_life();
    vPortHeapResetState();
    test_one_life();
    return 0;
}
