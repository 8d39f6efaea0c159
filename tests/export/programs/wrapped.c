/* The C library and FreeRTOS's calls share one exported heap of ALLOCATOR_HEAP_BYTES. */
#define _DEFAULT_SOURCE
#include <assert.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

void *pvPortMalloc(size_t size);
void vPortFree(void *block);

int main(void)
{
    volatile size_t half = SIZE_MAX / 2 + 1;
    free(NULL);
    vPortFree(NULL);
    assert(calloc(half, 2) == NULL && calloc(2, half + 1) == NULL && malloc(ALLOCATOR_HEAP_BYTES) == NULL);

    char *most = memset(pvPortMalloc(ALLOCATOR_HEAP_BYTES / 2), 0xFF, ALLOCATOR_HEAP_BYTES / 2);
    assert(malloc(ALLOCATOR_HEAP_BYTES / 2) == NULL);
    vPortFree(most);
    char *zeroed = calloc(100, 10);
    assert(zeroed == most && zeroed[0] == 0 && memcmp(zeroed, zeroed + 1, 999) == 0);

    char *copy = strdup("from the C library");
    assert(copy > zeroed && copy < zeroed + ALLOCATOR_HEAP_BYTES);
    copy = realloc(copy, 5000);
    assert(strcmp(copy, "from the C library") == 0);
    free(copy);
    return 0;
}
