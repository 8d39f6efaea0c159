/* Firmware that uses all of newlib's malloc.h. The test switches between its tasks unless `locked` is above 0. */
#include <reent.h>
#include <stdio.h>

#define ENTRY __attribute__((used))
#define REQUIRE(condition) ((condition) ? (void)0 : fail(__LINE__))

ENTRY volatile int locked, failed_line, printed, took_from_system;

static void fail(int line) {
    failed_line = line;
    __builtin_trap();
}

#include "malloc_calls.h"

ENTRY void __malloc_lock(struct _reent *thread) { (void)thread, locked++; }
ENTRY void __malloc_unlock(struct _reent *thread) { (void)thread, locked--; }
ENTRY int _write(int file, const char *text, int length) { return (void)file, (void)text, printed += length, length; }

ENTRY void *_sbrk(ptrdiff_t more) {
    static char memory[1 << 16] __attribute__((aligned(4096))), *end = memory;
    extern int system_errno __asm__("errno"); /* the one that system calls set */
    took_from_system = 1;
    return more <= memory + sizeof memory - end ? (end += more) - more : (system_errno = ENOMEM, (void *)-1);
}

ENTRY void task(uint32_t seed) { hammer(seed, 150); }

ENTRY void use_every_call(void) {
    static struct _reent other;
    mstats("first"); /* stdio takes its own blocks now */
    use_common_calls();
    char *block = aligned_to(8, _realloc_r(_REENT, _calloc_r(_REENT, 4, 5), 90), 90);
    REQUIRE(_malloc_usable_size_r(_REENT, block) >= 90 && _mallinfo_r(_REENT).uordblks >= 90);
    _free_r(_REENT, block);
    _free_r(_REENT, aligned_to(64, _memalign_r(_REENT, 64, 9), 9));
    _free_r(_REENT, aligned_to(4096, _valloc_r(_REENT, 9), 9));
    _free_r(_REENT, aligned_to(4096, _pvalloc_r(_REENT, 9), 4096));
    _mallopt_r(_REENT, M_TOP_PAD, 0);
    int before = printed;
    _malloc_stats_r(_REENT);
    REQUIRE(printed > before + 60);
    _mstats_r(_REENT, "last");
    REQUIRE(_malloc_r(&other, vast) == NULL && other._errno == ENOMEM && locked == 0);
#ifndef LIBRARYS_OWN /* newlib-nano lacks these */
    cfree(malloc(8));
    _malloc_trim_r(_REENT, 0);
#endif
}
