/* The memory that an arena needs. A `heap`{{ ", or `allocator`," if not ledger }} is the address of the control block.
 *
 *     | padding | arena | {{ "head of the shifted list | " if shifting }}control block | */
static word_t memory_for(word_t arena_size) {
{% if facts.extra_bytes %}
    const word_t extra_bytes = {{ facts.extra_bytes }}; /* {{ extra_bytes_purpose }} */
{% endif %}
    return arena_size + {{ kernel.control_bytes }}(arena_size){{ " + extra_bytes" if facts.extra_bytes }};
}

/* The largest arena that fits in `size` bytes with its control block, in whole words; 0 if there is none. */
static word_t arena_within(word_t size) {
    word_t low = 0;
    word_t high = smaller(size, {{ MAX_ARENA }});
    while (low < high) {
        word_t middle = high - (high - low) / 2;
        if (memory_for(middle) <= size) {
            low = middle;
        } else {
            high = middle - 1;
        }
    }
    return low - low % sizeof(word_t);
}

{{ "static " if ledger }}void *{{ create }}(void *memory, size_t size) {
    const word_t smallest_arena = {{ entries.smallest_arena }}; /* a smaller one could not serve a byte */
    word_t start = (word_t)memory;
    word_t misaligned = -start & ({{ macro }}MEMORY_ALIGN - 1);
    if (memory == NULL || size <= misaligned || size - 1 > UINTPTR_MAX - start) {
        return NULL;
    }
{% if entries.top_margin %}
    if (start + (size - 1) > UINTPTR_MAX - {{ entries.top_margin }}) {
        return NULL; /* the address of a field could wrap */
    }
{% endif %}
    word_t usable = size - misaligned;
    word_t arena_size = arena_within(usable);
    if (arena_size < smallest_arena || (usable > {{ MAX_ARENA }} && usable > memory_for({{ MAX_ARENA }}))) {
        return NULL;
    }
    word_t arena = round_up(start, {{ macro ~ "MEMORY_ALIGN" if entries.undeclared_align else ARENA_ALIGN }});
    word_t heap = arena + arena_size{{ " + sizeof(word_t)" if shifting }};
{% if foreign %}
    /* The kernel was measured in a zeroed arena, and may count on one. */
    MEMSET((void *)arena, 0, heap - arena + {{ kernel.control_bytes }}(arena_size));
{% else %}
{% if shifting %}
    store(shifted_list(heap), 0);
{% endif %}
    MEMSET((void *)heap, 0, {{ kernel.control_bytes }}(arena_size));
{% endif %}
    {{ kernel.create }}(heap, arena, arena_size);
    return (void *)heap;
}
{% if not ledger %}

void {{ prefix }}destroy(void *allocator) { (void)allocator; }
{% endif %}
