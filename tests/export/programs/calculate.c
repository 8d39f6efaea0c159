/* Drives the kernel of test_meaning.py: each line of input is a case and two numbers, and gives a line of results. */
#include <inttypes.h>
#include <stdio.h>

#include "heap.h"

/* The arena comes first in it: the two numbers, a count of results, a spare word, then the results. */
static uint32_t memory[4096] __attribute__((aligned(16)));

int main(void)
{
    void *heap = allocator_create(memory, sizeof memory);
    size_t which;
    while (scanf("%zu %" SCNu32 " %" SCNu32, &which, &memory[0], &memory[1]) == 3) {
        memory[2] = memory[3] = 0;
        allocator_alloc(heap, which);
        for (uint32_t index = 0; index < memory[2]; index++) {
            printf("%" PRId64 " ", (int64_t)((uint64_t)memory[5 + 2 * index] << 32 | memory[4 + 2 * index]));
        }
        printf("\n");
    }
    return 0;
}
