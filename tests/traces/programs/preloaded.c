/* Stands for an allocator that the user preloads: it has an operator new of its own, and announces one size. */
#include <stddef.h>
#include <unistd.h>

void *__libc_malloc(size_t size);

void *malloc(size_t size) {
    if (size == 4242 && write(1, "preloaded\n", 10) < 0) return NULL;
    return __libc_malloc(size);
}

void *_Znwm(size_t size) { return __libc_malloc(size); }
