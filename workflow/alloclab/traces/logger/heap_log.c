/* Logs each heap call of a program for alloclab, with the size that was asked for.
 *
 * 1. Add this file to the build, without link-time optimisation, and give it your output function:
 *
 *        void alloclab_write(const char *text, size_t length) { uart_send(text, length); }
 *
 * 2. Compile it with -DALLOCLAB_RECORDS=512. A heap call then only adds 12 bytes to a ring of that many records.
 *    Send them on from one place, when there is nothing else to do:
 *
 *        int alloclab_drain(void);
 *        void vApplicationIdleHook(void) { alloclab_drain(); }
 *
 *    Or never drain, and save the ring with gdb: dump binary value board.ring alloclab_ring
 *
 *    Without ALLOCLAB_RECORDS, each call prints a line at once, with the heap's lock held and with no caller, task or
 *    time. That slows the firmware, and so changes what it needs.
 *
 * 3. Choose the heap: compile this file with the option, and link with the flags below it. The last two may be joined.
 *
 *    no option            malloc and kin, with any C library
 *        -Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=free
 *    -DALLOCLAB_NEWLIB    the same with newlib, and also the calls that newlib makes itself, as in strdup
 *        -Wl,--wrap=_malloc_r,--wrap=_calloc_r,--wrap=_realloc_r,--wrap=_free_r,--wrap=_memalign_r
 *        -Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc
 *    -DALLOCLAB_FREERTOS  FreeRTOS's heap
 *        -Wl,--wrap=pvPortMalloc,--wrap=pvPortCalloc,--wrap=vPortFree
 *
 *    With no option, add -DALLOCLAB_ALIGNED and --wrap=aligned_alloc,--wrap=memalign,--wrap=posix_memalign if you
 *    call those.
 *
 * 4. With ALLOCLAB_FREERTOS these are known. Otherwise define those that you have, here or in a header for -include.
 *
 *    ALLOCLAB_TIME(), ALLOCLAB_TICK_RATE         a 32-bit count of ticks, and how many make a second
 *    ALLOCLAB_TASK(), ALLOCLAB_TASK_NAME(task)   a pointer to the running task or NULL, and a task's name
 *    ALLOCLAB_LOCK(), ALLOCLAB_UNLOCK()          a lock that nests, if several threads or interrupts use the heap.
 *                                                With ALLOCLAB_NEWLIB it is __malloc_lock
 *
 * All that is logged is numbered, so the reader notices losses and resets. Other output may share the console.
 */
#include <stddef.h>
#include <stdint.h>

#ifdef ALLOCLAB_NEWLIB
#include <malloc.h>
#endif
#if defined(ALLOCLAB_FREERTOS) && (!defined(ALLOCLAB_LOCK) || defined(ALLOCLAB_RECORDS))
#include "FreeRTOS.h"
#include "task.h"
#define HAS_TASK_H
#endif

#if defined(ALLOCLAB_LOCK)
#elif defined(ALLOCLAB_FREERTOS)
#define ALLOCLAB_LOCK() vTaskSuspendAll()
#define ALLOCLAB_UNLOCK() (void)xTaskResumeAll()
#elif defined(ALLOCLAB_NEWLIB)
#define ALLOCLAB_LOCK() __malloc_lock(_REENT)
#define ALLOCLAB_UNLOCK() __malloc_unlock(_REENT)
#else
#define ALLOCLAB_LOCK() (void)0
#define ALLOCLAB_UNLOCK() (void)0
#endif

#if !defined(ALLOCLAB_TIME) && defined(HAS_TASK_H) && defined(configTICK_RATE_HZ)
#define ALLOCLAB_TIME() xTaskGetTickCount()
#define ALLOCLAB_TICK_RATE configTICK_RATE_HZ
typedef TickType_t log_ticks;
#else
typedef uint32_t log_ticks;
#endif

#if defined(ALLOCLAB_FREERTOS) && defined(ALLOCLAB_NEWLIB)
#define TWO_HEAPS 1
#else
#define TWO_HEAPS 0
#endif

#define FORCE_INLINED __attribute__((always_inline)) static inline

void alloclab_write(const char *text, size_t length);

enum op { ALLOC, FREE, REALLOC };
enum heap { C_HEAP, RTOS_HEAP };

struct call {
    enum op op;
    enum heap heap;
    uintptr_t block, result, caller;
    size_t size, align;
};

static char *put_text(char *end, const char *text) {
    while (*text) *end++ = *text++;
    return end;
}

static void write_line(char *line, char *end) {
    end = put_text(end, ";\r\n"); /* the semicolon shows that the line is whole */
    *end = '\0';
    alloclab_write(line, (size_t)(end - line));
}

#ifdef ALLOCLAB_RECORDS
#include "ring.h"
#else
#include "lines.h"
#endif

/* Who is in a call of each heap, or 0. Volatile, because a compiler may assume that malloc never comes back here. */
static volatile unsigned owner[2];

/* On a Cortex-M, this tells an interrupt from the code that it broke into. */
FORCE_INLINED unsigned context(void) {
    unsigned exception = 0;
#if defined(__ARM_ARCH_PROFILE) && __ARM_ARCH_PROFILE == 'M'
    __asm__ volatile("mrs %0, ipsr" : "=r"(exception));
#endif
    return exception + 1;
}

/* Beside FreeRTOS's heap, newlib's keeps its own lock. That may be a mutex, so the scheduler must run. */
FORCE_INLINED void lock(enum heap heap) {
#if TWO_HEAPS
    if (heap == C_HEAP) {
        __malloc_lock(_REENT);
        return;
    }
#endif
    (void)heap;
    ALLOCLAB_LOCK();
}

/* Returns who was in a call already. */
FORCE_INLINED unsigned enter(enum heap heap) {
    lock(heap);
    unsigned outer = owner[heap];
    if (!outer) owner[heap] = context();
    return outer;
}

/* Only the outermost call is reported: calloc and the malloc inside it are one request. */
FORCE_INLINED void leave(const struct call *call, unsigned outer) {
    if (TWO_HEAPS && call->heap == C_HEAP) {
        ALLOCLAB_LOCK();
    }
#ifndef ALLOCLAB_RECORDS
    owner[call->heap] = outer; /* the output function's own calls count */
#endif
    if (call->op != FREE || call->block) {
        if (!outer) report(call);
        else if (outer != context()) lose_call(); /* the lock let an interrupt in */
    }
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
    owner[call->heap] = outer;
    ALLOCLAB_UNLOCK();
#if TWO_HEAPS
    if (call->heap == C_HEAP) __malloc_unlock(_REENT);
#endif
#if defined(ALLOCLAB_TIME) && !defined(ALLOCLAB_RECORDS)
    ALLOCLAB_LOCK();
    count_ticks(0);
    ALLOCLAB_UNLOCK();
#endif
}

#define CALLER ((uintptr_t)__builtin_return_address(0))

/* Defines the wrapper that the linker puts in place of NAME, and that gets its result from REAL. */
#define WRAP_AS(heap, name, parameters, real, op, block, size, align)              \
    void *__wrap_##name parameters;                                                \
    __attribute__((used)) void *__wrap_##name parameters {                         \
        struct call call = {op, heap, (uintptr_t)(block), 0, CALLER, size, align}; \
        unsigned outer = enter(heap);                                              \
        void *result = real;                                                       \
        call.result = (uintptr_t)result;                                           \
        leave(&call, outer);                                                       \
        return result;                                                             \
    }

#define WRAP(heap, name, parameters, arguments, op, block, size, align)            \
    void *__real_##name parameters;                                                \
    WRAP_AS(heap, name, parameters, __real_##name arguments, op, block, size, align)

#define WRAP_FREE(heap, name, parameters, arguments)                               \
    void __real_##name parameters;                                                 \
    void __wrap_##name parameters;                                                 \
    __attribute__((used)) void __wrap_##name parameters {                          \
        struct call call = {FREE, heap, (uintptr_t)block, 0, 0, 0, 0};             \
        unsigned outer = enter(heap);                                              \
        __real_##name arguments;                                                   \
        leave(&call, outer);                                                       \
    }

#define TOTAL(count, size) ((size) && (count) > SIZE_MAX / (size) ? SIZE_MAX : (count) * (size))

#ifdef ALLOCLAB_FREERTOS

#ifndef ALLOCLAB_CALLOC /* so that a build links if it does not wrap this, or if its FreeRTOS is too old to have it */
__attribute__((weak)) void *__real_pvPortCalloc(size_t n, size_t size);
#endif

WRAP(RTOS_HEAP, pvPortMalloc, (size_t size), (size), ALLOC, 0, size, 0)
WRAP(RTOS_HEAP, pvPortCalloc, (size_t n, size_t size), (n, size), ALLOC, 0, TOTAL(n, size), 0)
WRAP_FREE(RTOS_HEAP, vPortFree, (void *block), (block))

#endif
#if defined(ALLOCLAB_NEWLIB)

struct _reent;
WRAP(C_HEAP, _malloc_r, (struct _reent *r, size_t size), (r, size), ALLOC, 0, size, 0)
WRAP(C_HEAP, _calloc_r, (struct _reent *r, size_t n, size_t size), (r, n, size), ALLOC, 0, TOTAL(n, size), 0)
WRAP(C_HEAP, _realloc_r, (struct _reent *r, void *block, size_t size), (r, block, size), REALLOC, block, size, 0)
WRAP(C_HEAP, _memalign_r, (struct _reent *r, size_t align, size_t size), (r, align, size), ALLOC, 0, size, align)
WRAP_FREE(C_HEAP, _free_r, (struct _reent *r, void *block), (r, block))

/* Without these, malloc would be the caller of every block. They give way to wrappers of the firmware's own. */
#ifdef _REENT
#pragma weak __wrap_malloc
#pragma weak __wrap_calloc
#pragma weak __wrap_realloc
WRAP_AS(C_HEAP, malloc, (size_t size), __real__malloc_r(_REENT, size), ALLOC, 0, size, 0)
WRAP_AS(C_HEAP, calloc, (size_t n, size_t size), __real__calloc_r(_REENT, n, size), ALLOC, 0, TOTAL(n, size), 0)
WRAP_AS(C_HEAP, realloc, (void *block, size_t size), __real__realloc_r(_REENT, block, size), REALLOC, block, size, 0)
#endif

#elif !defined(ALLOCLAB_FREERTOS)

WRAP(C_HEAP, malloc, (size_t size), (size), ALLOC, 0, size, 0)
WRAP(C_HEAP, calloc, (size_t count, size_t size), (count, size), ALLOC, 0, TOTAL(count, size), 0)
WRAP(C_HEAP, realloc, (void *block, size_t size), (block, size), REALLOC, block, size, 0)
WRAP_FREE(C_HEAP, free, (void *block), (block))

#ifdef ALLOCLAB_ALIGNED
WRAP(C_HEAP, aligned_alloc, (size_t align, size_t size), (align, size), ALLOC, 0, size, align)
WRAP(C_HEAP, memalign, (size_t align, size_t size), (align, size), ALLOC, 0, size, align)

int __real_posix_memalign(void **result, size_t align, size_t size);
int __wrap_posix_memalign(void **result, size_t align, size_t size);
__attribute__((used)) int __wrap_posix_memalign(void **result, size_t align, size_t size) {
    struct call call = {ALLOC, C_HEAP, 0, 0, CALLER, size, align};
    unsigned outer = enter(C_HEAP);
    int error = __real_posix_memalign(result, align, size);
    if (!error) call.result = (uintptr_t)*result;
    leave(&call, outer);
    return error;
}
#endif

#endif
