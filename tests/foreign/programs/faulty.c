/* A bump allocator whose fourth alloc goes wrong in the way that -DFAULT names. */
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { NONE, OVERLAP, MISALIGN, OUTSIDE, CLOBBER, CRASH, HANG, EXIT, CHATTER, NO_BOUNDS, OVERRUN, LARGE_TABLE };
#ifndef FAULT
#define FAULT NONE
#endif

typedef struct {
    char *top, *end, *first;
    long allocs;
} Heap;

void *allocator_create(void *memory, size_t size) {
    if (size < sizeof(Heap)) return NULL;
    Heap *heap = memory;
    *heap = (Heap){(char *)(heap + 1), (char *)memory + size, NULL, 0};
    if (FAULT == LARGE_TABLE) { /* laid down whether or not it fits */
        memset(heap->top, 0, 20000);
        heap->top += 20000;
    }
    return heap;
}

void allocator_destroy(void *allocator) {}

void *allocator_alloc(void *allocator, size_t size) {
    Heap *heap = allocator;
    char *block = heap->top;
    size = (size + 7) & ~(size_t)7;
    if (FAULT != NO_BOUNDS && size > (size_t)(heap->end - block)) return NULL;
    heap->top += size;
    if (!heap->first) heap->first = block;
    if (++heap->allocs != 4) return block;
    switch (FAULT) {
    case OVERLAP: return heap->first;
    case MISALIGN: return block + 1;
    case OUTSIDE: return malloc(size);
    case CLOBBER: *heap->first ^= 0x55; break;
    case OVERRUN: *heap->end = 0; break;
    case CRASH: *(volatile int *)NULL = 1; break;
    case HANG: for (;;) __asm__ volatile("");
    case EXIT: exit(0);
    case CHATTER: puts("hello from the allocator"); break;
    }
    return block;
}

void allocator_free(void *allocator, void *block) {}

void *forgetful_realloc(void *allocator, void *block, size_t size) { return allocator_alloc(allocator, size); }
