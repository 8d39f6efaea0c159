/* Runs on the emulated processor: the little that an allocator expects of the rest of the firmware.
   Every allocator gets the same routines, so that none wins by its C library. One that brings its own keeps them. */
#include <stddef.h>
#include <stdint.h>

#define WEAK __attribute__((weak))
#define ALIAS(name) __attribute__((weak, alias(#name)))

typedef uint32_t __attribute__((may_alias)) Word;
typedef void (*Constructor)(void);
extern const Constructor alloclab_constructors[], alloclab_constructors_end[];

static char *heap_start, *heap_break, *heap_end;

/* Called once before the allocator, with the memory that sbrk may hand out. */
void alloclab_start(char *memory, size_t size) {
    heap_start = heap_break = memory;
    heap_end = memory + size;
    for (const Constructor *next = alloclab_constructors; next != alloclab_constructors_end; next++) (*next)();
}

WEAK void *_sbrk(ptrdiff_t change) {
    char *old = heap_break;
    if (change < 0 ? -(size_t)change > (size_t)(old - heap_start) : (size_t)change > (size_t)(heap_end - old))
        return (void *)-1;
    heap_break = old + change;
    return old;
}
void *sbrk(ptrdiff_t change) ALIAS(_sbrk);

/* Memory: four words a round where both sides are aligned, else bytes. */

WEAK void *memcpy(void *target, const void *source, size_t size) {
    char *to = target;
    const char *from = source;
    if (((uintptr_t)to | (uintptr_t)from) % 4 == 0) {
        for (; size >= 16; size -= 16, to += 16, from += 16) {
            const Word *in = (const Word *)from;
            Word a = in[0], b = in[1], c = in[2], d = in[3], *out = (Word *)to;
            out[0] = a, out[1] = b, out[2] = c, out[3] = d;
        }
        for (; size >= 4; size -= 4, to += 4, from += 4) *(Word *)to = *(const Word *)from;
    }
    while (size--) *to++ = *from++;
    return target;
}
static void *copy_upwards(void *, const void *, size_t) __attribute__((alias("memcpy")));

WEAK void *memmove(void *target, const void *source, size_t size) {
    if ((uintptr_t)target - (uintptr_t)source >= size) return copy_upwards(target, source, size);
    char *to = (char *)target + size;
    const char *from = (const char *)source + size;
    if (((uintptr_t)target | (uintptr_t)source) % 4 == 0) {
        for (; size % 4; size--) *--to = *--from;
        for (; size; size -= 4) *(Word *)(to -= 4) = *(const Word *)(from -= 4);
    }
    while (size--) *--to = *--from;
    return target;
}

WEAK void *memset(void *target, int value, size_t size) {
    char *to = target;
    Word word = (unsigned char)value * 0x01010101u;
    for (; size && (uintptr_t)to % 4; size--) *to++ = (char)value;
    for (; size >= 16; size -= 16, to += 16) {
        Word *out = (Word *)to;
        out[0] = out[1] = out[2] = out[3] = word;
    }
    for (; size >= 4; size -= 4, to += 4) *(Word *)to = word;
    while (size--) *to++ = (char)value;
    return target;
}

WEAK int memcmp(const void *first, const void *second, size_t size) {
    for (const unsigned char *a = first, *b = second; size--; a++, b++)
        if (*a != *b) return *a - *b;
    return 0;
}

WEAK size_t strlen(const char *text) {
    size_t length = 0;
    while (text[length]) length++;
    return length;
}

#ifdef __arm__
/* The names that clang calls them by. */
#define AEABI(n)                                                                                          \
    void *__aeabi_memcpy##n(void *, const void *, size_t) ALIAS(memcpy);                                  \
    void *__aeabi_memmove##n(void *, const void *, size_t) ALIAS(memmove);                                \
    WEAK void __aeabi_memset##n(void *target, size_t size, int value) { memset(target, value, size); }    \
    WEAK void __aeabi_memclr##n(void *target, size_t size) { memset(target, 0, size); }
AEABI()
AEABI(4)
AEABI(8)
#endif

/* Arithmetic that the processor lacks. gcc has libgcc for this; rarer helpers come from zig's runtime library. */
#ifdef __clang__

WEAK int __clzsi2(uint32_t value) {
    static const uint8_t in_nibble[16] = {4, 3, 2, 2, 1, 1, 1, 1};
    int zeros = 28;
    if (value >> 16) value >>= 16, zeros -= 16;
    if (value >> 8) value >>= 8, zeros -= 8;
    if (value >> 4) value >>= 4, zeros -= 4;
    return zeros + in_nibble[value];
}

WEAK int __ctzsi2(uint32_t value) { return 31 - __clzsi2(value & -value); }

#ifdef __arm__
/* The quotient in r0 and the remainder in r1, by shifting and subtracting. */
WEAK uint64_t __aeabi_uidivmod(uint32_t rest, uint32_t divisor) {
    uint32_t quotient = 0, bit = 1;
    if (divisor == 0) __builtin_trap();
    while (divisor <= rest >> 4) divisor <<= 4, bit <<= 4;
    while (divisor <= rest >> 1) divisor <<= 1, bit <<= 1;
    for (; bit; divisor >>= 1, bit >>= 1)
        if (rest >= divisor) rest -= divisor, quotient |= bit;
    return (uint64_t)rest << 32 | quotient;
}
uint64_t __aeabi_uidiv(uint32_t, uint32_t) ALIAS(__aeabi_uidivmod);

WEAK uint64_t __aeabi_idivmod(int32_t value, int32_t divisor) {
    uint64_t both = __aeabi_uidivmod(value < 0 ? -(uint32_t)value : value, divisor < 0 ? -(uint32_t)divisor : divisor);
    uint32_t quotient = both, rest = both >> 32;
    return (uint64_t)(value < 0 ? -rest : rest) << 32 | ((value ^ divisor) < 0 ? -quotient : quotient);
}
uint64_t __aeabi_idiv(int32_t, int32_t) ALIAS(__aeabi_idivmod);
#endif
#endif

/* Giving up ends the run, which then names the function. The empty asm keeps a compiler from merging them. */
#define STOPS(name) WEAK void name(void) { __asm__ volatile("/* " #name " */"); __builtin_trap(); }
STOPS(abort)
STOPS(exit)
STOPS(_exit)
STOPS(__assert_func)
STOPS(__assert_fail)

/* Printing does nothing. */
#define SILENT(name) WEAK int name(void) { return 0; }
SILENT(printf)
SILENT(fprintf)
SILENT(vprintf)
SILENT(vfprintf)
SILENT(puts)
SILENT(fputs)
SILENT(putchar)
SILENT(fputc)
SILENT(fwrite)
SILENT(fflush)
SILENT(perror)

/* The locks that a drop-in takes. A real one's own instructions come on top. */
SILENT(vTaskSuspendAll)
SILENT(xTaskResumeAll)
#ifndef WITH_NEWLIB
SILENT(__malloc_lock)
SILENT(__malloc_unlock)
#endif

/* errno and the streams, by musl's names and by newlib's. Linking newlib itself brings the real ones. */
#ifndef WITH_NEWLIB
static int error_number;
static void *newlib_state[4];
WEAK int *__errno_location(void) { return &error_number; }
int *__errno(void) ALIAS(__errno_location);
WEAK void *stdout, *stderr, *_impure_ptr = newlib_state;
#endif
