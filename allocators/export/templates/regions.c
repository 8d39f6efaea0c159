int {{ prefix }}regions_create({{ prefix }}region *regions) {
    int made = 0;
    for ({{ prefix }}region *each = regions; each < regions + {{ macro }}REGIONS; each++) {
        each->heap = {{ prefix }}create(each->memory, each->size);
        made += each->heap != NULL;
    }
    return made;
}

void *{{ prefix }}regions_aligned_alloc(const {{ prefix }}region *regions, size_t align, size_t size) {
    void *block = NULL;
    for (const {{ prefix }}region *each = regions; block == NULL && each < regions + {{ macro }}REGIONS; each++) {
        if (each->heap != NULL) { block = {{ prefix }}aligned_alloc(each->heap, align, size); }
    }
    return block;
}

void *{{ prefix }}regions_alloc(const {{ prefix }}region *regions, size_t size) {
    return {{ prefix }}regions_aligned_alloc(regions, 1, size);
}

static const {{ prefix }}region *region_of(const {{ prefix }}region *each, void *block) {
    while ((word_t)block - (word_t)each->memory >= each->size) { each++; }
    return each;
}

void {{ prefix }}regions_free(const {{ prefix }}region *regions, void *block) {
    if (block != NULL) { {{ prefix }}free(region_of(regions, block)->heap, block); }
}

void *{{ prefix }}regions_realloc(const {{ prefix }}region *regions, void *block, size_t size) {
    if (block == NULL) { return {{ prefix }}regions_alloc(regions, size); }
    const {{ prefix }}region *own = region_of(regions, block);
{% if kernel.realloc and shifting %}
    {{ macro }}LOCK();
    int must_copy = is_shifted((word_t)own->heap, (word_t)block) != 0;
    {{ macro }}UNLOCK();
    void *moved = must_copy ? NULL : {{ prefix }}realloc(own->heap, block, size);
{% elif kernel.realloc %}
    void *moved = {{ prefix }}realloc(own->heap, block, size);
{% else %}
    void *moved = NULL;
{% endif %}
    if (moved == NULL && (moved = {{ prefix }}regions_alloc(regions, size)) != NULL) {
        /* Bytes beyond the old block may be copied too, as far as its region's end. */
        move_bytes((word_t)moved, (word_t)block, smaller(size, (word_t)own->memory + own->size - (word_t)block));
        {{ prefix }}free(own->heap, block);
    }
    return moved;
}
