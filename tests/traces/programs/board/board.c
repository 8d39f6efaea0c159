/* A serial port that sends by DMA, and memory for newlib's heap. */
#include <stddef.h>
#include <stdint.h>

void alloclab_write(const char *text, size_t length) {
    volatile uintptr_t *port = (volatile uintptr_t *)0x40000000;
    port[0] = (uintptr_t)text;
    port[1] = length;
}

void *_sbrk(ptrdiff_t more) {
    static char memory[1 << 17], *end = memory;
    return (end += more) - more;
}
