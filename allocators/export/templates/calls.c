{% macro guard() %}
    if (RARELY(size - 1 >= {{ MAX_REQUEST }})) { /* 0, or so large that sums would wrap */
        if (size != 0) { return NULL; }
        size = 1;
    }
{%- endmacro %}
{% if shifting %}
{% include "shifting.c" %}

{% endif %}
{% include "creating.c" %}
{% if resizing %}

/* Whether a request is valid, and small enough that sums of its size, header and alignment cannot wrap. */
static int is_in_range(word_t align, word_t size) {
    return align != 0 && (align & (align - 1)) == 0 && align <= {{ MAX_REQUEST }} && size <= {{ MAX_REQUEST }};
}
{% endif %}
{% if resizing and alloc_aligned == "alloc_aligned" %}

/* For an alignment above {{ macro }}ALIGN. */
static word_t alloc_aligned(word_t heap, word_t align, word_t size) {
{% if kernel.aligned_alloc and trusts_alignment and not shifting %}
    return align <= {{ MAX_ALIGN }} ? {{ kernel.aligned_alloc }}(heap, align, size) : 0;
{% else %}
{% if kernel.aligned_alloc and trusts_alignment %}
    if (align <= {{ MAX_ALIGN }}) {
        return {{ kernel.aligned_alloc }}(heap, align, size);
    }
{% elif kernel.aligned_alloc %}
    if (align <= {{ MAX_ALIGN }}) {
        word_t payload = {{ kernel.aligned_alloc }}(heap, align, size);
        if ((payload & (align - 1)) == 0) {
            return payload;
        }
        {{ kernel.free }}(heap, payload); /* it counted on an arena more aligned than this one */
    }
{% elif not shifting %}
    (void)heap, (void)align, (void)size; /* this heap has no means of it */
{% endif %}
    return {{ "alloc_shifted(heap, align, size)" if shifting else "0" }};
{% endif %}
}
{% endif %}
{% if resizing and not moving and (shifting or not kernel.realloc) %}

static word_t realloc_by_copying(word_t heap, word_t payload, word_t size) {
{% if kernel.capacity and shifting %}
    word_t start = is_shifted(heap, payload) ? start_of_shifted(payload) : payload;
    word_t held = {{ kernel.capacity }}(heap, start) - (payload - start);
{% elif kernel.capacity %}
    word_t held = {{ kernel.capacity }}(heap, payload);
{% else %}
    /* The kernel has no `capacity`, so bytes beyond the old block may be copied too, as far as the arena's end. */
    word_t held = {{ "shifted_list(heap)" if shifting else "heap" }} - payload;
{% endif %}
    word_t moved = {{ kernel.alloc }}(heap, size);
    if (moved != 0) {
        move_bytes(moved, payload, smaller(held, size));
        {{ release }}(heap, payload);
    }
    return moved;
}
{% endif %}

{% if ledger and not single %}
{% include "ledger.c" %}

{% endif %}
{% if moving %}
{% include "handles.c" %}
{% elif not ledger %}
void *{{ prefix }}alloc(void *allocator, size_t size) {
{% if entries.serves_0_as_1 %}
    if (RARELY(size > {{ MAX_REQUEST }})) { return NULL; } /* so large that sums would wrap */
{% else %}
{{ guard() }}
{% endif %}
    {{ macro }}LOCK();
    word_t payload = {{ kernel.alloc }}((word_t)allocator, size);
    {{ macro }}UNLOCK();
    return (void *)payload;
}

void *{{ prefix }}aligned_alloc(void *allocator, size_t align, size_t size) {
    if (!is_in_range(align, size)) {
        return NULL;
    }
    if (align <= {{ macro }}ALIGN) {
        return {{ prefix }}alloc(allocator, size);
    }
    {{ macro }}LOCK();
    word_t payload = {{ alloc_aligned }}((word_t)allocator, align, larger(size, 1));
    {{ macro }}UNLOCK();
    return (void *)payload;
}

void *{{ prefix }}realloc(void *allocator, void *block, size_t size) {
    if (block == NULL) {
        return {{ prefix }}alloc(allocator, size);
    }
{{ guard() }}
    word_t heap = (word_t)allocator, payload = (word_t)block;
    {{ macro }}LOCK();
    payload = {{ resize }};
    {{ macro }}UNLOCK();
    return (void *)payload;
}

void {{ prefix }}free(void *allocator, void *block) {
    if (block == NULL) {
        return;
    }
    {{ macro }}LOCK();
    {{ release }}((word_t)allocator, (word_t)block);
    {{ macro }}UNLOCK();
}
{% endif %}
