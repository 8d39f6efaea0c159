/* Misuses a checked heap in each way that it promises to catch, and prints what it says of each. */
#include <assert.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

#include "heap.h"

enum { SIZE = 600 };
static unsigned char memory[ALLOCATOR_MEMORY_BYTES(HEAP_BYTES)] __attribute__((aligned(ALLOCATOR_MEMORY_ALIGN)));
static unsigned char *blocks[3];
static const char *said;
static void *heap;
static size_t header = HEADER_BYTES;

void allocator_fault(const char *problem, void *block) { (void)block, said = problem; }

static void start(void) {
    if (heap != NULL) puts(said != NULL ? said : "nothing");
    heap = allocator_create(memset(memory, 0xA5, sizeof memory), sizeof memory);
    for (int at = 0; at < 3; at++) blocks[at] = (unsigned char *)memset(allocator_alloc(heap, SIZE), 0, SIZE);
    said = NULL;
}

int main(void) {
    start(), allocator_free(heap, blocks[0]), allocator_free(heap, blocks[1]);
    assert(said == NULL);
    allocator_free(heap, blocks[1]);
    assert(allocator_statistics(heap).frees == 2);
    start(), allocator_free(heap, blocks[1]);
    assert(allocator_realloc(heap, blocks[1], 8) == NULL);
    start(), allocator_free(heap, blocks[1] + ALLOCATOR_ALIGN);
    start(), allocator_free(heap, &heap);
    start();
    memset(memory + (ALLOCATOR_MEMORY_BYTES(0) - 1) + ARENA_BYTES, 0x41, 1); /* one byte past the arena */
    assert(allocator_alloc(heap, 8) == NULL);
    for (int filling = 0; filling < 256 * (header > 0); filling += 85) {
        start(), memset(blocks[1] - header, filling, header), allocator_free(heap, blocks[1]);
        start(), memset(blocks[1] - header, filling, header), allocator_free(heap, blocks[0]);
    }
    start();
    return 0;
}
