/* Makes the calls on standard input in regions of the sizes given, and prints each block's region and offset. */
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "heap.h"

int main(int count, char **sizes) {
    static unsigned char *blocks[4096];
    allocator_region regions[ALLOCATOR_REGIONS];
    assert(count == ALLOCATOR_REGIONS + 1);
    for (int number = 0; number < ALLOCATOR_REGIONS; number++) {
        regions[number].size = strtoul(sizes[number + 1], NULL, 10);
        regions[number].memory = malloc(regions[number].size);
    }
    assert(allocator_regions_create(regions) == ALLOCATOR_REGIONS);
    char op;
    size_t name, size;
    while (scanf(" %c %zu %zu", &op, &name, &size) == 3) {
        unsigned char *block = op == 'f' ? NULL : allocator_regions_realloc(regions, blocks[name], size);
        if (op == 'f') { allocator_regions_free(regions, blocks[name]); }
        if (block == NULL) {
            puts("-");
            continue;
        }
        assert(blocks[name] == NULL || block[0] == (unsigned char)name);
        blocks[name] = memset(block, (unsigned char)name, size);
        for (int number = 0; number < ALLOCATOR_REGIONS; number++) {
            size_t offset = (size_t)block - (size_t)regions[number].memory;
            if (offset < regions[number].size) { printf("%d %zu\n", number, offset); }
        }
    }
    for (int number = 0; number < ALLOCATOR_REGIONS; number++) { free(regions[number].memory); }
    return 0;
}
