/* What a heap uses of FreeRTOS's headers. The options of FreeRTOSConfig.h come from the command line. */
#ifndef INC_FREERTOS_H
#define INC_FREERTOS_H
#include <stddef.h>
#include <stdint.h>

#ifndef configTOTAL_HEAP_SIZE
#define configTOTAL_HEAP_SIZE ((size_t)(16 * 1024))
#endif
#ifndef portBYTE_ALIGNMENT
#define portBYTE_ALIGNMENT 8
#endif
#define PRIVILEGED_DATA __attribute__((section("privileged_data")))
#define configASSERT(condition) if ((condition) == 0) { assertion_failed(); }
#define traceMALLOC(block, size) traced('a', block, size)
#define traceFREE(block, size) traced('f', block, size)

typedef struct {
    size_t xAvailableHeapSpaceInBytes, xSizeOfLargestFreeBlockInBytes, xSizeOfSmallestFreeBlockInBytes;
    size_t xNumberOfFreeBlocks, xMinimumEverFreeBytesRemaining;
    size_t xNumberOfSuccessfulAllocations, xNumberOfSuccessfulFrees;
} HeapStats_t;

void assertion_failed(void);
void traced(char op, void *block, size_t size);
void *pvPortMalloc(size_t size);
void *pvPortCalloc(size_t count, size_t size);
void vPortFree(void *block);
void vPortInitialiseBlocks(void);
void vPortHeapResetState(void);
void vPortGetHeapStats(HeapStats_t *stats);
size_t xPortGetFreeHeapSize(void);
size_t xPortGetMinimumEverFreeHeapSize(void);
void xPortResetHeapMinimumEverFreeHeapSize(void);
#endif
