/* Lets replay.c drive a drop-in. The drop-in's own header is not needed to build it. */
#include <stddef.h>

#define ALLOCATOR_ALIGN 8
#define ALLOCATOR_NO_CHECK
#define allocator_create(memory, size) (memory)
#define allocator_destroy(heap)
#define allocator_alloc(heap, size) ((void)(heap), pvPortMalloc(size))
#define allocator_aligned_alloc(heap, align, size) pvPortAlignedAlloc(align, size)
#define allocator_realloc(heap, block, size) pvPortRealloc(block, size)
#define allocator_free(heap, block) vPortFree(block)

void *pvPortMalloc(size_t size), *pvPortRealloc(void *block, size_t size), vPortFree(void *block);
void *pvPortAlignedAlloc(size_t align, size_t size);
void vTaskSuspendAll(void) {}
long xTaskResumeAll(void) { return 0; }
void traced(char op, void *block, size_t size) {}
void assertion_failed(void) { abort(); }
