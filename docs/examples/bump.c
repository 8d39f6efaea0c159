/* Hands out memory upwards, and starts again whenever every block has been freed. */
#include <stddef.h>

typedef struct {
    char *start, *top, *end;
    size_t live;
} Bump;

void *allocator_create(void *memory, size_t size) {
    if (size < sizeof(Bump)) return NULL;
    Bump *bump = memory;
    *bump = (Bump){.start = (char *)(bump + 1), .top = (char *)(bump + 1), .end = (char *)memory + size};
    return bump;
}

void allocator_destroy(void *allocator) { (void)allocator; }

void *allocator_alloc(void *allocator, size_t size) {
    Bump *bump = allocator;
    size = (size + 7) & ~(size_t)7;
    if (size > (size_t)(bump->end - bump->top)) return NULL;
    bump->live++;
    bump->top += size;
    return bump->top - size;
}

void allocator_free(void *allocator, void *block) {
    Bump *bump = allocator;
    (void)block;
    if (--bump->live == 0) bump->top = bump->start;
}
