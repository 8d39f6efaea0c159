/* A bump allocator whose second free does what -DWRONG says. */
#include <assert.h>
#include <stdlib.h>

static char *top;
static int frees;

void *allocator_create(void *memory, size_t size) { return top = memory; }
void *allocator_alloc(void *allocator, size_t size) { return (top += (size + 7) & ~7) - ((size + 7) & ~7); }

__attribute__((noinline)) static int deep(volatile int *above) {
    volatile int here = *above;
    return here < 0 ? 0 : deep(&here) + here;
}

void allocator_free(void *allocator, char *volatile block) {
    if (++frees == 2) { WRONG; }
}
