/* Preloaded into the recorded program: passes each heap call to the next allocator in line, and logs it.
 *
 * An address must never be seen reused before its free. So a free is logged before it happens and an alloc after,
 * and a realloc, which is both at once, holds the log's lock while it runs.
 */
#define _GNU_SOURCE
#include <malloc.h>
#include <stdlib.h>

#include "event_log.h"
#include "launches.h"
#ifdef STACKS
#include "stacks.h"
#else
#define site_of_call() 0
#define notice_unloading()
#endif

static struct {
    void *(*malloc)(size_t);
    void *(*calloc)(size_t, size_t);
    void *(*realloc)(void *, size_t);
    void (*free)(void *);
    int (*posix_memalign)(void **, size_t, size_t);
    void *(*aligned_alloc)(size_t, size_t);
    void *(*memalign)(size_t, size_t);
    void *(*valloc)(size_t);
    void *(*pvalloc)(size_t);
} next;

PER_THREAD volatile enum { IN_PROGRAM, IN_HEAP_CALL, IN_SET_UP } place;
static bool is_set_up;
static uint64_t calls_before_set_up;

/* Some versions of dlsym allocate, before there is an allocator to pass the call to. This space is never reused. */
static _Alignas(16) char early_space[4096];

static void *early_alloc(size_t size) {
    static size_t used;
    if (size >= sizeof early_space - used) return NULL;
    void *block = early_space + used;
    used += (size + 16) & ~(size_t)15;
    return block;
}

static bool is_early(void *block) { return (uintptr_t)block - (uintptr_t)early_space < sizeof early_space; }

static void find_allocator(void) {
    next.free = dlsym(RTLD_NEXT, "free");
    next.realloc = dlsym(RTLD_NEXT, "realloc");
    next.calloc = dlsym(RTLD_NEXT, "calloc");
    next.malloc = dlsym(RTLD_NEXT, "malloc");
    next.posix_memalign = dlsym(RTLD_NEXT, "posix_memalign");
    next.aligned_alloc = dlsym(RTLD_NEXT, "aligned_alloc");
    next.memalign = dlsym(RTLD_NEXT, "memalign");
    next.valloc = dlsym(RTLD_NEXT, "valloc");
    next.pvalloc = dlsym(RTLD_NEXT, "pvalloc");
}

static void *library_of(void *symbol) {
    Dl_info info;
    return symbol && dladdr(symbol, &info) ? info.dli_fbase : NULL;
}

/* jemalloc, tcmalloc and mimalloc bring an operator new that does not call malloc. */
static bool allocator_has_own_new(void) {
    void *allocator = library_of(next.malloc);
    if (allocator == library_of(dlsym(RTLD_NEXT, "getpid"))) return false;
    void *operator_new = dlsym(RTLD_NEXT, sizeof(size_t) == 8 ? "_Znwm" : "_Znwj");
    while (dlerror()) continue; /* frees the message of a failed look-up now, while calls are not logged */
    return library_of(operator_new) == allocator;
}

/* Runs at the first heap call or as a constructor, whichever is first, and so before there is a second thread. */
static void set_up(void) {
    if (is_set_up) return;
    int saved_errno = errno;
    place = IN_SET_UP;
    if (!next.malloc) {
        find_allocator();
        find_launchers();
        hidden_new = allocator_has_own_new();
    }
    if (environ) { /* NULL until the C library has initialised itself */
        is_set_up = true;
        join_recording();
    }
    if (process && process->log) process->log->nested.count = calls_before_set_up;
    place = IN_PROGRAM;
    errno = saved_errno;
}

__attribute__((constructor)) static void on_load(void) {
    set_up();
    place = IN_SET_UP;
    if (process) pthread_atfork(NULL, NULL, forget_parent);
    place = IN_PROGRAM;
}

/* Whether to log this call. One made inside another cannot be logged, as its thread may hold the lock. */
static inline bool begin_call(void) {
    if (place != IN_PROGRAM) {
        if (place == IN_HEAP_CALL && process->log) count(process->log, &process->log->nested);
        return false;
    }
    if (!is_set_up) {
        set_up();
        calls_before_set_up += !is_set_up;
    }
    if (!process) return false;
    place = IN_HEAP_CALL;
    return true;
}

static inline void *end_alloc(bool logged, void *block, size_t size, size_t alignment) {
    if (!logged) return block;
    struct log *log = lock_log();
    if (log && block) append_event(log, OP_ALLOC | site_of_call() << OP_BITS, (uintptr_t)block, size, alignment);
    else if (log) note_failure(log, 0, size, alignment);
    unlock_log();
    place = IN_PROGRAM;
    return block;
}

void *malloc(size_t size) {
    bool logged = begin_call();
    return end_alloc(logged, next.malloc ? next.malloc(size) : early_alloc(size), size, 0);
}

void *calloc(size_t items, size_t size) {
    bool logged = begin_call();
    size_t total;
    if (__builtin_mul_overflow(items, size, &total)) total = SIZE_MAX;
    return end_alloc(logged, next.calloc ? next.calloc(items, size) : early_alloc(total), total, 0);
}

void free(void *block) {
    if (!block || is_early(block)) return;
    bool logged = begin_call();
    if (logged) {
        struct log *log = lock_log();
        if (log) append_event(log, OP_FREE, (uintptr_t)block, 0, 0);
        notice_unloading();
        unlock_log();
    }
    next.free(block);
    if (logged) place = IN_PROGRAM;
}

static void *move_early_block(void *block, size_t size) {
    size_t available = (size_t)(early_space + sizeof early_space - (char *)block);
    void *moved = malloc(size);
    return moved ? memmove(moved, block, size < available ? size : available) : NULL;
}

void *realloc(void *block, size_t size) {
    if (is_early(block)) return move_early_block(block, size);
    bool logged = begin_call();
    if (!block) return end_alloc(logged, next.realloc ? next.realloc(NULL, size) : early_alloc(size), size, 0);
    if (!logged) return next.realloc(block, size);
    struct log *log = lock_log();
    uint32_t site = log ? site_of_call() : 0;
    void *moved = next.realloc(block, size);
    if (log && moved) append_event(log, OP_REALLOC | site << OP_BITS, (uintptr_t)block, size, (uintptr_t)moved);
    else if (log && size == 0) append_event(log, OP_FREE, (uintptr_t)block, 0, 0);
    else if (log) note_failure(log, (uintptr_t)block, size, 0);
    unlock_log();
    place = IN_PROGRAM;
    return moved;
}

void *reallocarray(void *block, size_t items, size_t size) {
    size_t total;
    if (!__builtin_mul_overflow(items, size, &total)) return realloc(block, total);
    errno = ENOMEM;
    return end_alloc(begin_call(), NULL, 0, 0);
}

/* C23 */
void free_sized(void *block, size_t size __attribute__((unused))) { free(block); }
void free_aligned_sized(void *block, size_t alignment __attribute__((unused)), size_t size) { free_sized(block, size); }

/* glibc's memalign accepts any alignment, and serves the next power of two. */
static size_t served_alignment(size_t asked) {
    size_t alignment = 1;
    while (alignment && alignment < asked) alignment <<= 1;
    return alignment;
}

int posix_memalign(void **result, size_t alignment, size_t size) {
    bool logged = begin_call();
    int error = next.posix_memalign(result, alignment, size);
    end_alloc(logged, error ? NULL : *result, error == EINVAL ? 0 : size, alignment);
    return error;
}

void *aligned_alloc(size_t alignment, size_t size) {
    bool logged = begin_call();
    return end_alloc(logged, next.aligned_alloc(alignment, size), size, served_alignment(alignment));
}

void *memalign(size_t alignment, size_t size) {
    bool logged = begin_call();
    return end_alloc(logged, next.memalign(alignment, size), size, served_alignment(alignment));
}

void *valloc(size_t size) {
    bool logged = begin_call();
    return end_alloc(logged, next.valloc(size), size, (size_t)getpagesize());
}

void *pvalloc(size_t size) {
    bool logged = begin_call();
    size_t page = (size_t)getpagesize();
    return end_alloc(logged, next.pvalloc(size), (size + page - 1) & ~(page - 1), page);
}
