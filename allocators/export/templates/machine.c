// What the routines are written with. A line `//: NAME...` starts the piece that defines those names, and an export
// holds only the pieces that it uses.

//: word_t
/* An address or a size. It is unsigned, so sums wrap and high addresses compare as high. */
typedef uintptr_t word_t;

//: INLINED
#if defined(__GNUC__) && defined(__OPTIMIZE__) && !defined(__OPTIMIZE_SIZE__)
#define INLINED inline __attribute__((always_inline))
#else
#define INLINED inline
#endif

//: NOT_INLINED RARELY USUALLY MEMMOVE MEMSET READ WRITE
/* RARELY and USUALLY give the condition, with a hint of which way it goes. MEMMOVE and MEMSET are all that is needed
 * of a C library. The same bytes hold links at one time and data at another, so READ and WRITE may alias any type. */
#ifdef __GNUC__
#define NOT_INLINED __attribute__((noinline))
#define RARELY(condition) (__builtin_expect((condition) != 0, 0) != 0)
#define USUALLY(condition) (__builtin_expect((condition) != 0, 1) != 0)
#define MEMMOVE __builtin_memmove
#define MEMSET __builtin_memset
#define READ(type, at, value) do { typedef type __attribute__((may_alias)) any_t; (value) = *(any_t *)(at); } while (0)
#define WRITE(type, at, value) do { typedef type __attribute__((may_alias)) any_t; *(any_t *)(at) = (value); } while (0)
#else
void *memmove(void *target, const void *source, size_t size); /* string.h is not freestanding */
void *memset(void *target, int byte, size_t size);
#define NOT_INLINED
#define RARELY(condition) ((condition) != 0)
#define USUALLY(condition) ((condition) != 0)
#define MEMMOVE memmove
#define MEMSET memset
#define READ(type, at, value) MEMMOVE(&(value), (const void *)(at), sizeof(type))
#define WRITE(type, at, value) do { type held = (value); MEMMOVE((void *)(at), &held, sizeof held); } while (0)
#endif

//: load8
static INLINED word_t load8(word_t address) { return *(const unsigned char *)address; }

//: store8
static INLINED void store8(word_t address, word_t value) { *(unsigned char *)address = (unsigned char)value; }

//: load_bytes
/* A user's kernel may load and store at any address, which many processors cannot do in one access. */
static inline word_t load_bytes(word_t address, word_t count) {
    word_t value = 0;
    while (count-- != 0) {
        value = (value << 8) | load8(address + count);
    }
    return value;
}

//: store_bytes
static inline void store_bytes(word_t address, word_t value, word_t count) {
    for (word_t index = 0; index < count; index++) {
        store8(address + index, value >> (8 * index));
    }
}
{% for suffix, type in [("", "word_t"), ("32", "uint32_t"), ("16", "uint16_t")] %}

//: load{{ suffix }}
static INLINED word_t load{{ suffix }}(word_t at) { {{ type }} value; READ({{ type }}, at, value); return value; }

//: store{{ suffix }}
static INLINED void store{{ suffix }}(word_t at, word_t value) {
    WRITE({{ type }}, at, {{ "(%s)value" % type if suffix else "value" }});
}

//: load{{ suffix }}_unaligned
static INLINED word_t load{{ suffix }}_unaligned(word_t address) {
    return USUALLY(address % sizeof({{ type }}) == 0) ? load{{ suffix }}(address) : load_bytes(address, sizeof({{ type }}));
}

//: store{{ suffix }}_unaligned
static INLINED void store{{ suffix }}_unaligned(word_t address, word_t value) {
    if (USUALLY(address % sizeof({{ type }}) == 0)) {
        store{{ suffix }}(address, value);
    } else {
        store_bytes(address, value, sizeof({{ type }}));
    }
}
{% endfor %}
{% for suffix in ["", "_unaligned"] %}

//: add{{ suffix }}
static INLINED void add{{ suffix }}(word_t address, word_t amount) {
    store{{ suffix }}(address, load{{ suffix }}(address) + amount);
}
{% endfor %}

//: move_bytes
static INLINED void move_bytes(word_t to, word_t from, word_t size) {
    MEMMOVE((void *)to, (const void *)from, size);
}

//: tally
/* Counts `count` free blocks of `size` bytes in the statistics at `out`. */
static void tally(word_t out, word_t size, word_t count) {
    {{ prefix }}stats *stats = ({{ prefix }}stats *)out;
    if (count != 0) {
        stats->free_bytes += size * count;
        stats->free_blocks += count;
        stats->largest_free_block = size > stats->largest_free_block ? size : stats->largest_free_block;
        stats->smallest_free_block = size < stats->smallest_free_block ? size : stats->smallest_free_block;
    }
}

//: round_up
static INLINED word_t round_up(word_t value, word_t power_of_2) {
    return (value + (power_of_2 - 1)) & -power_of_2;
}

//: larger
static INLINED word_t larger(word_t first, word_t second) { return first > second ? first : second; }

//: smaller
static INLINED word_t smaller(word_t first, word_t second) { return first < second ? first : second; }

//: HAS_BIT_SCANS
/* Where the processor has no such instruction, the compiler's built-ins would call its library: tables are quicker. */
#if defined(__GNUC__) && !defined({{ macro }}PORTABLE_BIT_SCANS) \
    && (defined(__ARM_FEATURE_CLZ) || defined(__riscv_zbb) || defined(__i386__) || defined(__x86_64__) \
        || defined(__powerpc__) || defined(__XTENSA__) || defined(__wasm__))
#define HAS_BIT_SCANS
#endif

//: floor_log2
/* The number of the highest bit that is set. The value is not 0. */
static INLINED word_t floor_log2(word_t value) {
#ifdef HAS_BIT_SCANS
    return (unsigned)({{ 8 * word - 1 }} - __builtin_clz{{ "ll" if word == 8 }}(value));
#else
    static const uint8_t of_nibble[16] = {0, 0, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3, 3, 3, 3, 3};
    word_t skipped = 0;
{% for bits in ([32] if word == 8 else []) + [16, 8, 4] %}
    if ((value >> {{ bits }}) != 0) { value >>= {{ bits }}, skipped += {{ bits }}; }
{% endfor %}
    return skipped + of_nibble[value];
#endif
}

//: ceil_log2
static INLINED word_t ceil_log2(word_t value) { return value > 1 ? floor_log2(value - 1) + 1 : 0; }

//: lowest_bit
/* The number of the lowest bit that is set. The value is not 0. */
static INLINED word_t lowest_bit(word_t value) {
#ifdef HAS_BIT_SCANS
    return (unsigned)__builtin_ctz{{ "ll" if word == 8 }}(value);
#else
    /* Times a de Bruijn sequence, each power of two has its own top {{ de_bruijn.bits }} bits. */
    static const uint8_t of_top_bits[{{ 8 * word }}] = {
{% for row in de_bruijn.table | batch(16) %}
        {{ row | join(", ") }},
{% endfor %}
    };
    return of_top_bits[((value & -value) * {{ de_bruijn.sequence }}) >> {{ 8 * word - de_bruijn.bits }}];
#endif
}

//: quotient_of
/* As in the compiled kernel, a division by 0 gives 0. */
static inline word_t quotient_of(word_t dividend, word_t divisor) { return divisor != 0 ? dividend / divisor : 0; }

//: remainder_of
static inline word_t remainder_of(word_t dividend, word_t divisor) { return divisor != 0 ? dividend % divisor : 0; }

//: floor_modulo
/* Python's %, whose result has the divisor's sign. Signed values travel as uint64_t, in which sums may wrap. */
static inline uint64_t floor_modulo(uint64_t dividend, uint64_t divisor) {
    if (divisor == 0 || divisor == UINT64_MAX) {
        return 0;
    }
    uint64_t rest = (uint64_t)((int64_t)dividend % (int64_t)divisor);
    return rest != 0 && (int64_t)(rest ^ divisor) < 0 ? rest + divisor : rest;
}

//: floor_divide
/* Python's //, which rounds down where C rounds towards 0. As in the compiled kernel, a division by 0 gives 0. */
static inline uint64_t floor_divide(uint64_t dividend, uint64_t divisor) {
    if (divisor == 0 || divisor == UINT64_MAX) {
        return dividend * divisor;
    }
    uint64_t quotient = (uint64_t)((int64_t)dividend / (int64_t)divisor);
    return quotient * divisor != dividend && (int64_t)(dividend ^ divisor) < 0 ? quotient - 1 : quotient;
}

//: shift_left
/* By any count: C leaves a shift by the whole width undefined. */
static inline uint64_t shift_left(uint64_t value, uint64_t count) { return count < 64 ? value << count : 0; }

//: shift_right
/* Python's >>, which keeps the sign, by any count. */
static inline uint64_t shift_right(uint64_t value, uint64_t count) {
    uint64_t sign = (int64_t)value < 0 ? UINT64_MAX : 0;
    return count < 64 ? ((value ^ sign) >> count) ^ sign : sign;
}

//: larger_64
static inline uint64_t larger_64(uint64_t first, uint64_t second) {
    return (int64_t)first > (int64_t)second ? first : second;
}

//: smaller_64
static inline uint64_t smaller_64(uint64_t first, uint64_t second) {
    return (int64_t)first < (int64_t)second ? first : second;
}

//: round_up_64
static inline uint64_t round_up_64(uint64_t value, uint64_t power_of_two) {
    return (value + (power_of_two - 1)) & -power_of_two;
}

//: floor_log2_64
static inline word_t floor_log2_64(uint64_t value) {
    return (value >> 32) != 0 ? 32 + floor_log2((word_t)(value >> 32)) : floor_log2((word_t)value);
}

//: ceil_log2_64
static inline word_t ceil_log2_64(uint64_t value) { return value > 1 ? floor_log2_64(value - 1) + 1 : 0; }

//: lowest_bit_64
static inline word_t lowest_bit_64(uint64_t value) {
    return (word_t)value != 0 ? lowest_bit((word_t)value) : 32 + lowest_bit((word_t)(value >> 32));
}
