/* Linked at a low address, where the discarded function's debug information lies over the real code. */
volatile int counter;
void *volatile kept;

#define EIGHT(statement) statement statement statement statement statement statement statement statement
int discarded(int factor) { EIGHT(EIGHT(counter += factor * counter;)) return counter; }

__attribute__((noinline)) void *pvPortMalloc(unsigned size) { return counter = (int)size, kept; }
void *(*volatile hook)(unsigned) = pvPortMalloc;

static inline __attribute__((always_inline)) void enqueue(void) {
    kept = pvPortMalloc(24); /* site: enqueue */
}

__attribute__((noinline)) void worker(void) {
#ifdef LATER_BUILD
    EIGHT(counter++;)
#endif
    enqueue();       /* site: inlined */
    kept = hook(40); /* site: worker */
}

void _start(void) {
    worker(); /* site: _start */
    for (;;) continue;
}
