/*
 * One heap in each of several regions, tried in order. Give `memory` and `size` for each, in an array of
 * {{ macro }}REGIONS that lives as long as the heaps. It was sized for regions of {{ form.regions }}.
 */
#define {{ macro }}REGIONS {{ form.regions.split(",") | length }}

typedef struct {{ prefix }}region {
    void *memory;
    size_t size;
    void *heap;
} {{ prefix }}region;

/* Gives the number of heaps made. A region that {{ prefix }}create refuses, such as one of 0 bytes, is left out. */
int {{ prefix }}regions_create({{ prefix }}region *regions);

/* As the calls above. A realloc stays in its region if it can. */
void *{{ prefix }}regions_alloc(const {{ prefix }}region *regions, size_t size);
void *{{ prefix }}regions_aligned_alloc(const {{ prefix }}region *regions, size_t align, size_t size);
void *{{ prefix }}regions_realloc(const {{ prefix }}region *regions, void *block, size_t size);
void {{ prefix }}regions_free(const {{ prefix }}region *regions, void *block);
