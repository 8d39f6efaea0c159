/* A bump allocator with global state, in the usual embedded shapes. Its own variables take 8 bytes. */
#include <assert.h>
#include <errno.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>

static char *volatile top, *volatile end;

#if defined POOL_BYTES
_Static_assert(POOL_BYTES <= 256 || POOL_BYTES >= 1000, "sizing must pass over what does not build");
static _Alignas(8) char pool[POOL_BYTES];
static int grow(size_t size) { return !top && (top = pool, end = pool + sizeof pool, size <= sizeof pool); }
#elif defined USE_SBRK
void *_sbrk(ptrdiff_t change);
static int grow(size_t size) {
    char *more = _sbrk(size);
    return more != (char *)-1 && (top = more, end = more + size);
}
#else
void heap_init(void *memory, size_t size) { top = memory, end = top + size; }
static int grow(size_t size) { return 0; }
#endif

void *malloc(size_t size) {
    size = (size + 7) & ~(size_t)7;
#ifdef __arm__
    __asm__ volatile("cpsid i\n mrs r3, primask\n cpsie i" ::: "r3");
#else
    __asm__ volatile("csrci mstatus, 8");
#endif
    if (size > (size_t)(end - top) && !grow(size)) {
        fprintf(stderr, "no room for %u bytes\n", (unsigned)size);
        errno = ENOMEM;
        return NULL;
    }
    top += size;
    return top - size;
}

void free(void *block) { assert(block); }
