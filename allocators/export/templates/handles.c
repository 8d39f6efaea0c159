{% set heap = "((ledger_t *)allocator)->heap" if ledger else "(word_t)allocator" %}
/* Makes `handle` the one through which the heap reports that this block has moved. */
static void *hand_over(word_t heap, {{ prefix }}handle *handle, word_t payload) {
    handle->pointer = (void *)payload;
    if (payload != 0) {
        {{ kernel.adopt }}(heap, payload, (word_t)&handle->pointer);
    }
    return (void *)payload;
}

void *{{ prefix }}handle_alloc(void *allocator, {{ prefix }}handle *handle, size_t size) {
    word_t heap = {{ heap }};
    {{ macro }}LOCK();
    void *pointer = hand_over(heap, handle, size <= {{ MAX_REQUEST }} ? {{ kernel.alloc }}(heap, larger(size, 1)) : 0);
{% if ledger %}
    note_taken((ledger_t *)allocator, (word_t)pointer);
    ((ledger_t *)allocator)->allocs += pointer != NULL;
{% endif %}
    {{ macro }}UNLOCK();
    return pointer;
}

void *{{ prefix }}handle_aligned_alloc(void *allocator, {{ prefix }}handle *handle, size_t align, size_t size) {
    if (!is_in_range(align, size)) {
        handle->pointer = NULL;
        return NULL;
    }
    if (align <= {{ macro }}ALIGN) {
        return {{ prefix }}handle_alloc(allocator, handle, size);
    }
    word_t heap = {{ heap }};
    {{ macro }}LOCK();
    void *pointer = hand_over(heap, handle, {{ alloc_aligned }}(heap, align, larger(size, 1)));
{% if ledger %}
    note_taken((ledger_t *)allocator, (word_t)pointer);
    ((ledger_t *)allocator)->allocs += pointer != NULL;
{% endif %}
    {{ macro }}UNLOCK();
    return pointer;
}

void *{{ prefix }}handle_realloc(void *allocator, {{ prefix }}handle *handle, size_t size) {
    if (size > {{ MAX_REQUEST }}) {
        return NULL;
    }
    size = larger(size, 1);
    word_t heap = {{ heap }};
    {{ macro }}LOCK();
{% if ledger %}
    word_t held = handle->pointer != NULL ? footprint(heap, (word_t)handle->pointer) : 0;
{% endif %}
{% if kernel.realloc %}
    word_t old = (word_t)handle->pointer;
    word_t payload = old != 0 ? {{ kernel.realloc }}(heap, old, size) : {{ kernel.alloc }}(heap, size);
{% else %}
    word_t payload = {{ kernel.alloc }}(heap, size);
    word_t old = (word_t)handle->pointer; /* read only now, since making room may have moved it */
    if (payload != 0 && old != 0) {
        /* The old size is not at hand. Bytes beyond it may be copied too, as far as the end of the arena. */
        move_bytes(payload, old, smaller(heap - old, size));
        {{ kernel.free }}(heap, old);
    }
{% endif %}
    void *pointer = payload != 0 ? hand_over(heap, handle, payload) : NULL;
{% if ledger %}
    ((ledger_t *)allocator)->free_bytes += payload != 0 ? held : 0;
    ((ledger_t *)allocator)->allocs += payload != 0 && old == 0;
    note_taken((ledger_t *)allocator, payload);
{% endif %}
    {{ macro }}UNLOCK();
    return pointer;
}

void {{ prefix }}handle_free(void *allocator, {{ prefix }}handle *handle) {
    {{ macro }}LOCK();
    if (handle != NULL && handle->pointer != NULL) {
{% if ledger %}
        ((ledger_t *)allocator)->free_bytes += footprint({{ heap }}, (word_t)handle->pointer);
        ((ledger_t *)allocator)->frees++;
{% endif %}
        {{ kernel.free }}({{ heap }}, (word_t)handle->pointer);
        handle->pointer = NULL;
    }
    {{ macro }}UNLOCK();
}
