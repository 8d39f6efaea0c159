/*
 * Runs calls on an exported heap, and prints where each block lands. It exits with 1 if a payload, an invariant or
 * a byte outside the heap's memory is ever wrong.
 *
 *     replay ADDRESS SKEW BYTES < calls       each call is "a|r|f NAME SIZE ALIGN"
 *
 * The memory is dirty and starts SKEW bytes above ADDRESS. Offsets are from ADDRESS; -1 is a request that failed.
 * With STATISTICS, those follow each call.
 */
#define _DEFAULT_SOURCE
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "heap.h"

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, size)
#define ASAN_UNPOISON_MEMORY_REGION(start, size)
#endif

#ifndef MOVING
typedef struct {
    void *pointer;
} allocator_handle;
#define allocator_handle_alloc(heap, handle, size) ((handle)->pointer = allocator_alloc(heap, size))
#define allocator_handle_aligned_alloc(heap, handle, align, size) \
    ((handle)->pointer = allocator_aligned_alloc(heap, align, size))
#define allocator_handle_realloc(heap, handle, size) allocator_realloc(heap, (handle)->pointer, size)
#define allocator_handle_free(heap, handle) (allocator_free(heap, (handle)->pointer), (handle)->pointer = NULL)
#endif

#ifndef ALLOCATOR_MEMORY_BYTES
#define ALLOCATOR_MEMORY_BYTES(heap_bytes) (heap_bytes)
#endif

enum { MARGIN = 4096, NAMES = 1 << 20, DIRT = 0xA5 };

static allocator_handle blocks[NAMES];
static size_t sizes[NAMES];

static void require(int holds, const char *otherwise)
{
    if (!holds) {
        fprintf(stderr, "%s\n", otherwise);
        exit(1);
    }
}

#ifdef STATISTICS
void allocator_fault(const char *problem, void *block)
{
    (void)block, require(0, problem);
}
#endif

static void require_filled(const void *start, size_t size, unsigned char byte, const char *otherwise)
{
    const unsigned char *bytes = start;
    require(size == 0 || (bytes[0] == byte && memcmp(bytes, bytes + 1, size - 1) == 0), otherwise);
}

static void *make_call(void *heap, char op, size_t name, size_t size, size_t align)
{
    allocator_handle *block = &blocks[name];
    unsigned char pattern = (unsigned char)(name * 37 + 1);
    size_t kept = block->pointer != NULL ? sizes[name] : 0;
    require_filled(block->pointer, kept, pattern, "a payload changed");
    if (op == 'f') {
        allocator_handle_free(heap, block);
        return NULL;
    }
    void *pointer = op == 'r'    ? allocator_handle_realloc(heap, block, size)
                    : align == 1 ? allocator_handle_alloc(heap, block, size)
                                 : allocator_handle_aligned_alloc(heap, block, align, size);
    if (pointer != NULL) {
        require((uintptr_t)pointer % align == 0 && (uintptr_t)pointer % ALLOCATOR_ALIGN == 0, "misaligned");
        require_filled(pointer, kept < size ? kept : size, pattern, "realloc lost bytes");
        block->pointer = memset(pointer, pattern, sizes[name] = size);
    }
    return pointer;
}

int main(int count, char **arguments)
{
    require(count == 4, "usage: replay ADDRESS SKEW BYTES");
    unsigned char *base = (unsigned char *)(uintptr_t)strtoull(arguments[1], NULL, 0);
    size_t skew = strtoul(arguments[2], NULL, 0), heap_bytes = strtoul(arguments[3], NULL, 0);
    size_t bytes = ALLOCATOR_MEMORY_BYTES(heap_bytes);
    unsigned char *start = base - MARGIN, *memory = base + skew;
    size_t mapped = MARGIN + skew + bytes + MARGIN;
    require(mmap(start, mapped, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) == start, "no mapping");
    memset(start, DIRT, mapped);
    ASAN_POISON_MEMORY_REGION(start, MARGIN + skew);
    ASAN_POISON_MEMORY_REGION(memory + bytes, MARGIN);

    void *heap = allocator_create(memory, bytes);
    if (heap == NULL) {
        puts("refused");
    }
    char op;
    size_t name, size, align;
    while (heap != NULL && scanf(" %c %zu %zu %zu", &op, &name, &size, &align) == 4) {
        unsigned char *pointer = make_call(heap, op, name, size, align);
        if (op != 'f') {
            printf("%td\n", pointer != NULL ? pointer - base : -1);
        }
#ifdef STATISTICS
        allocator_stats now = allocator_statistics(heap);
        printf("=%zu,%zu,%zu,%zu,%zu\n", now.free_bytes, now.free_blocks, now.largest_free_block, now.failures,
               now.least_free_bytes);
#endif
#ifndef ALLOCATOR_NO_CHECK
        const char *broken = allocator_check(heap);
        require(broken == NULL, broken);
#endif
    }
    allocator_destroy(heap);

    ASAN_UNPOISON_MEMORY_REGION(start, mapped);
    require_filled(start, MARGIN + skew, DIRT, "bytes before the memory changed");
    require_filled(memory + bytes, MARGIN, DIRT, "bytes after the memory changed");
    return 0;
}
