/* What newlib and glibc both promise of their heaps. The includer defines REQUIRE. */
#include <errno.h>
#include <malloc.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

static void *volatile kept; /* so that the compiler makes each call */
static volatile size_t vast = SIZE_MAX / 4 + 4096, nothing = 0;

static void *aligned_to(size_t align, void *block, size_t size) {
    REQUIRE((kept = block) != NULL && (uintptr_t)kept % align == 0 && malloc_usable_size(block) >= size);
    return memset(block, 0xFF, malloc_usable_size(block));
}

/* The compiler takes a heap call to leave errno alone. */
#define FAILS_WITH(code, call) (*(volatile int *)&errno = 0, (kept = (call)) == NULL && *(volatile int *)&errno == (code))

static void use_common_calls(void) {
    size_t before = (size_t)mallinfo().uordblks;
    char *block = aligned_to(8, malloc(1000), 1000);
    REQUIRE((size_t)mallinfo().uordblks - before - 1000 < 64 && mallinfo().arena >= mallinfo().fordblks + 1000);
    free(block);
    REQUIRE((size_t)mallinfo().uordblks == before);
    block = kept = calloc(10, 100);
    REQUIRE(*(volatile char *)block == 0 && memcmp(kept, (char *)kept + 1, 999) == 0);
    block = realloc(strcpy(block, "kept"), 3000);
    REQUIRE(FAILS_WITH(ENOMEM, malloc(vast)) && FAILS_WITH(ENOMEM, realloc(kept = block, vast)));
    REQUIRE(strcmp(block, "kept") == 0);
    free(aligned_to(8, block, 3000));
    free(aligned_to(8, malloc(nothing), 0));
    free(aligned_to(8, strdup("from the C library"), 19));
    free(aligned_to(256, memalign(256, 40), 40));
    free(aligned_to(4096, valloc(10), 10));
    free(aligned_to(4096, pvalloc(10), 4096));
    free(kept = NULL);
    mallopt(M_TRIM_THRESHOLD, 4096);
    malloc_stats();
#ifndef LIBRARYS_OWN /* newlib 3.3 lacks these, or is wrong about them */
    void *out = NULL;
    malloc_trim(0);
    REQUIRE(posix_memalign(&out, 24 + nothing, 8) == EINVAL && posix_memalign(&out, 64, vast) == ENOMEM && !out);
    REQUIRE(posix_memalign(&out, 64, 100) == 0 && malloc_usable_size(NULL) == 0);
    free(aligned_to(64, out, 100));
    free(aligned_to(128, aligned_alloc(128, 128), 128));
    REQUIRE(FAILS_WITH(EINVAL, aligned_alloc(48 + nothing, 48)) && FAILS_WITH(ENOMEM, calloc(vast, 4 + nothing)));
    before = (size_t)mallinfo().uordblks;
    REQUIRE(FAILS_WITH(0, realloc(kept = malloc(1000), nothing)) && (size_t)mallinfo().uordblks == before);
#endif
}

/* Random calls, whose blocks must keep their bytes. */
static void hammer(uint32_t seed, int rounds) {
    unsigned char *blocks[16] = {0}, mark = (unsigned char)seed;
    size_t sizes[16] = {0};
    while (rounds-- > 0) {
        seed = seed * 1664525 + 1013904223;
        size_t at = seed >> 28, size = 1 + (seed >> 20) % 64, op = (seed >> 16) % 4;
        REQUIRE(!blocks[at] || (blocks[at][0] == mark + at && blocks[at][sizes[at] - 1] == mark + at));
        if (op != 0) free(blocks[at]);
        blocks[at] = op == 0 ? realloc(blocks[at], size) : op == 1 ? memalign(32, size) : malloc(size);
        REQUIRE(blocks[at] != NULL);
        memset(blocks[at], (int)(mark + at), sizes[at] = size);
    }
    for (int at = 0; at < 16; at++) free(blocks[at]);
}
