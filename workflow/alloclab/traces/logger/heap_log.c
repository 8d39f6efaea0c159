/* Prints each heap call of a program as one line that alloclab reads, with the size that was asked for.
 *
 * 1. Add this file to the build, without link-time optimisation, and give it your output function:
 *
 *        void alloclab_write(const char *text, size_t length) { uart_send(text, length); }
 *
 *    It runs inside the heap call, with the lock held. Poll the UART or fill a buffer; do not wait for another task.
 *
 * 2. Choose one heap: compile this file with the option, and link with the flags below it.
 *
 *    no option            malloc and kin, with any C library
 *        -Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=free
 *    -DALLOCLAB_NEWLIB    the same with newlib, and also the calls that newlib makes itself, as in strdup
 *        -Wl,--wrap=_malloc_r,--wrap=_calloc_r,--wrap=_realloc_r,--wrap=_free_r,--wrap=_memalign_r
 *    -DALLOCLAB_FREERTOS  FreeRTOS's heap
 *        -Wl,--wrap=pvPortMalloc,--wrap=vPortFree
 *
 *    With no option, add -DALLOCLAB_ALIGNED and --wrap=aligned_alloc,--wrap=memalign,--wrap=posix_memalign if you
 *    call those. With FreeRTOS, add -DALLOCLAB_CALLOC and --wrap=pvPortCalloc if you call that.
 *
 * 3. With no option and several threads, define ALLOCLAB_LOCK() and ALLOCLAB_UNLOCK() as a lock that nests.
 *
 * Lines are numbered from 0, so that the reader notices lost lines and resets. Other output may stand between them.
 */
#include <stddef.h>
#include <stdint.h>

#if defined(ALLOCLAB_FREERTOS) && defined(ALLOCLAB_NEWLIB)
#error "One log is one heap: define ALLOCLAB_FREERTOS or ALLOCLAB_NEWLIB, not both"
#elif defined(ALLOCLAB_LOCK)
#elif defined(ALLOCLAB_FREERTOS)
#include "FreeRTOS.h"
#include "task.h"
#define ALLOCLAB_LOCK() vTaskSuspendAll()
#define ALLOCLAB_UNLOCK() (void)xTaskResumeAll()
#elif defined(ALLOCLAB_NEWLIB)
#include <malloc.h>
#define ALLOCLAB_LOCK() __malloc_lock(_REENT)
#define ALLOCLAB_UNLOCK() __malloc_unlock(_REENT)
#else
#define ALLOCLAB_LOCK() (void)0
#define ALLOCLAB_UNLOCK() (void)0
#endif

void alloclab_write(const char *text, size_t length);

enum op { ALLOC, FREE, REALLOC };
enum { MOST_WAITING = 4 };

struct call {
    enum op op;
    uintptr_t block, result;
    size_t size, align;
    uint32_t number;
};

/* Volatile, because a compiler may assume that malloc never comes back into this file. */
static volatile unsigned depth;

static char *put_text(char *end, const char *text) {
    while (*text) *end++ = *text++;
    return end;
}

static char *put_number(char *end, uintptr_t value, unsigned base) {
    uintptr_t rest = value;
    char *digit = put_text(end, base == 16 ? ",0x" : ",");
    do digit++;
    while (rest /= base);
    end = digit;
    do *--digit = "0123456789abcdef"[value % base];
    while (value /= base);
    return end;
}

static void print(const struct call *call) {
    static char line[112]; /* static, to spare small stacks; the lock guards it */
    char *end = put_number(put_text(line, "alloclab"), call->number, 10);
    end = put_text(end, call->op == ALLOC ? ",alloc" : call->op == FREE ? ",free" : ",realloc");
    end = put_number(end, call->op == ALLOC ? call->result : call->block, 16);
    if (call->op != FREE) end = put_number(end, call->size, 10);
    if (call->op == REALLOC) end = put_number(end, call->result, 16);
    if (call->align) end = put_number(end, call->align, 10);
    end = put_text(end, ";\r\n"); /* the semicolon shows that the last number is whole */
    *end = '\0';
    alloclab_write(line, (size_t)(end - line));
}

/* The output function may allocate. Its calls wait their turn, and any too many leave a gap in the numbers. */
static void report(struct call call) {
    static struct call waiting[MOST_WAITING];
    static volatile unsigned count;
    static uint32_t next_number;
    call.number = next_number++;
    if (count == MOST_WAITING) return;
    waiting[count] = call;
    count = count + 1;
    if (count > 1) return;
    for (unsigned i = 0; i < count; i++) print(&waiting[i]);
    count = 0;
}

static void enter(void) {
    ALLOCLAB_LOCK();
    depth = depth + 1;
}

/* Only the outermost call is reported: calloc and the malloc inside it are one request. */
static void *leave(enum op op, uintptr_t block, size_t size, size_t align, void *result) {
    depth = depth - 1;
    if (depth == 0 && (op != FREE || block)) report((struct call){op, block, (uintptr_t)result, size, align, 0});
    ALLOCLAB_UNLOCK();
    return result;
}

/* Defines the wrapper that the linker puts in place of NAME. */
#define WRAP(name, parameters, arguments, op, block, size, align)      \
    void *__real_##name parameters;                                    \
    void *__wrap_##name parameters;                                    \
    __attribute__((used)) void *__wrap_##name parameters {             \
        uintptr_t address = (uintptr_t)(block);                        \
        enter();                                                       \
        return leave(op, address, size, align, __real_##name arguments); \
    }

#define WRAP_FREE(name, parameters, arguments)            \
    void __real_##name parameters;                        \
    void __wrap_##name parameters;                        \
    __attribute__((used)) void __wrap_##name parameters { \
        uintptr_t address = (uintptr_t)block;             \
        enter();                                          \
        __real_##name arguments;                          \
        leave(FREE, address, 0, 0, NULL);                 \
    }

#define TOTAL(count, size) ((size) && (count) > SIZE_MAX / (size) ? SIZE_MAX : (count) * (size))

#if defined(ALLOCLAB_FREERTOS)

WRAP(pvPortMalloc, (size_t size), (size), ALLOC, 0, size, 0)
WRAP_FREE(vPortFree, (void *block), (block))
#ifdef ALLOCLAB_CALLOC
WRAP(pvPortCalloc, (size_t count, size_t size), (count, size), ALLOC, 0, TOTAL(count, size), 0)
#endif

#elif defined(ALLOCLAB_NEWLIB)

struct _reent;
WRAP(_malloc_r, (struct _reent *r, size_t size), (r, size), ALLOC, 0, size, 0)
WRAP(_calloc_r, (struct _reent *r, size_t count, size_t size), (r, count, size), ALLOC, 0, TOTAL(count, size), 0)
WRAP(_realloc_r, (struct _reent *r, void *block, size_t size), (r, block, size), REALLOC, block, size, 0)
WRAP(_memalign_r, (struct _reent *r, size_t align, size_t size), (r, align, size), ALLOC, 0, size, align)
WRAP_FREE(_free_r, (struct _reent *r, void *block), (r, block))

#else

WRAP(malloc, (size_t size), (size), ALLOC, 0, size, 0)
WRAP(calloc, (size_t count, size_t size), (count, size), ALLOC, 0, TOTAL(count, size), 0)
WRAP(realloc, (void *block, size_t size), (block, size), REALLOC, block, size, 0)
WRAP_FREE(free, (void *block), (block))

#ifdef ALLOCLAB_ALIGNED
WRAP(aligned_alloc, (size_t align, size_t size), (align, size), ALLOC, 0, size, align)
WRAP(memalign, (size_t align, size_t size), (align, size), ALLOC, 0, size, align)

int __real_posix_memalign(void **result, size_t align, size_t size);
int __wrap_posix_memalign(void **result, size_t align, size_t size);
__attribute__((used)) int __wrap_posix_memalign(void **result, size_t align, size_t size) {
    enter();
    int error = __real_posix_memalign(result, align, size);
    leave(ALLOC, 0, size, align, error ? NULL : *result);
    return error;
}
#endif

#endif
