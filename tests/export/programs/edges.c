/* What heap.h promises at the edges. heap.c is included, so that the optimiser sees both sides of every access. */
#include <assert.h>
#include <stdint.h>
#include <string.h>

static int depth, locks;
#define ALLOCATOR_LOCK() (assert(depth++ == 0), locks++)
#define ALLOCATOR_UNLOCK() assert(--depth == 0)

#include "heap.c"

static unsigned char memory[1 << 18] __attribute__((aligned(4096)));

static void *dirty_heap(size_t skew, size_t size)
{
    memset(memory, 0xFF, skew + size + 64);
    void *heap = allocator_create(memory + skew, size);
    assert(memory[skew + size] == 0xFF && memcmp(memory + skew + size, memory + skew + size + 1, 63) == 0);
    return heap;
}

static void test_small_and_crooked_memory(void)
{
    int made = 0;
    assert(allocator_create(NULL, 4096) == NULL);
    assert(allocator_create(memory, SIZE_MAX) == NULL && allocator_create(memory, SIZE_MAX - 4096) == NULL);
    for (size_t size = 0; size < 70000; size += 1 + size / 64) {
        void *heap = dirty_heap(size % 19, size);
        if (heap != NULL) {
            unsigned char *block = (unsigned char *)allocator_alloc(heap, 1);
            assert(block >= memory + size % 19 && block < memory + size % 19 + size);
            assert((uintptr_t)block % ALLOCATOR_ALIGN == 0 && allocator_check(heap) == NULL && size > 16);
            made++;
        }
    }
    assert(made > 0);
}

static void test_odd_requests(void *heap)
{
    char *block = (char *)allocator_realloc(heap, NULL, 40);
    strcpy(block, "kept");
    for (size_t less = 0; less < 5000; less++) {
        assert(allocator_alloc(heap, SIZE_MAX - less) == NULL);
        assert(allocator_realloc(heap, block, SIZE_MAX - less) == NULL);
        assert(allocator_aligned_alloc(heap, 4096, SIZE_MAX - less) == NULL);
    }
    for (size_t huge = sizeof memory; huge != 0; huge *= 2) {
        assert(allocator_alloc(heap, huge) == NULL && allocator_alloc(heap, huge + (huge - 1)) == NULL);
        assert(allocator_realloc(heap, block, huge) == NULL && allocator_aligned_alloc(heap, huge, huge) == NULL);
    }
    assert(allocator_aligned_alloc(heap, 0, 8) == NULL && allocator_aligned_alloc(heap, 48, 8) == NULL);
    assert(strcmp(block, "kept") == 0);
    void *first = allocator_alloc(heap, 0), *second = allocator_aligned_alloc(heap, 64, 0);
    assert(first != NULL && second != NULL && first != second && (uintptr_t)second % 64 == 0);
    assert(allocator_realloc(heap, first, 0) != NULL);
    allocator_free(heap, NULL);
}

/* The links of a free block, and the program's values of other types, take turns in the same bytes. */
static void test_aliasing(void *heap)
{
    for (int round = 0; round < 100; round++) {
        double *real = (double *)allocator_alloc(heap, 4 * sizeof *real);
        real[0] = real[1] = real[2] = real[3] = round;
        allocator_free(heap, real);
        float *less = (float *)allocator_alloc(heap, 8 * sizeof *less);
        less[0] = less[1] = less[2] = less[7] = (float)round;
        void *other = allocator_alloc(heap, 32);
        less = (float *)allocator_realloc(heap, less, 200);
        assert(less[0] + less[1] + less[2] + less[7] == (float)(4 * round));
        allocator_free(heap, less);
        allocator_free(heap, other);
    }
}

int main(void)
{
    test_small_and_crooked_memory();
    void *heap = dirty_heap(ALLOCATOR_MEMORY_ALIGN, sizeof memory - 4096);
    test_odd_requests(heap);
    test_aliasing(heap);
    assert(allocator_check(heap) == NULL);

    int before = locks;
    allocator_free(heap, allocator_realloc(heap, allocator_aligned_alloc(heap, 64, 8), 100));
    assert(allocator_alloc(heap, 8) != NULL && locks == before + 4 && depth == 0);
    return 0;
}
