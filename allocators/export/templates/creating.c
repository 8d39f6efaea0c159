/*
 * The memory is used as  | padding | arena | {{ "list head | " if shifting }}control block |.  The `allocator` of the public calls, and the
 * `heap` of the routines above, is the address of the control block.
 */
static word_t memory_for(word_t arena_size)
{
{% if facts.extra_bytes %}
    const word_t extra_bytes = {{ facts.extra_bytes }}; /* {{ extra_bytes_purpose }} */
{% endif %}
    return arena_size + {{ kernel.control_bytes }}(arena_size){{ " + extra_bytes" if facts.extra_bytes }};
}

/* The largest arena that fits in `size` bytes with its control block, which grows with it; 0 if there is none. */
static word_t arena_within(word_t size)
{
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

static word_t empty_heap(word_t arena, word_t arena_size)
{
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
    return heap;
}

void *{{ prefix }}create(void *memory, size_t size)
{
    word_t start = (word_t)memory;
    word_t misaligned = -start & ({{ macro }}MEMORY_ALIGN - 1);
    if (memory == NULL || size <= misaligned || size - 1 > UINTPTR_MAX - start) {
        return NULL;
    }
{% if top_margin %}
    /* The routines take the address of a field without allowing for a sum that wraps. */
    if (start + (size - 1) > UINTPTR_MAX - {{ top_margin }}) {
        return NULL;
    }
{% endif %}
    word_t arena = round_up(start, {{ ARENA_ALIGN }});
    word_t arena_size = arena_within(size - misaligned);
    if (arena_size == 0 || (size > {{ MAX_ARENA }} && size - misaligned > memory_for({{ MAX_ARENA }}))) {
        return NULL;
    }
{% if not foreign %}
    /* A heap that cannot serve one byte is too small. The trial leaves its marks, so the heap is made afresh. */
    if ({{ kernel.alloc }}(empty_heap(arena, arena_size), 1) == 0) {
        return NULL;
    }
{% endif %}
    return (void *)empty_heap(arena, arena_size);
}

void {{ prefix }}destroy(void *allocator)
{
    (void)allocator;
}
