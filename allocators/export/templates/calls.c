{% set release = "free_any" if shifting else kernel.free %}
{% set is_shifted = "RARELY(load(shifted_list(heap)) != 0) && link_to_shifted(heap, payload) != 0" %}
{% macro guard() %}
    if (RARELY(size - 1 >= {{ MAX_REQUEST }})) { /* 0, or so large that sums would wrap */
        if (size != 0) {
            return NULL;
        }
        size = 1;
    }
{%- endmacro %}
{% if shifting %}
{% include "shifting.c" %}

{% endif %}
{% include "creating.c" %}

static word_t alloc_aligned(word_t heap, word_t align, word_t size)
{
    if (align == 0 || (align & (align - 1)) != 0 || align > {{ MAX_REQUEST }} || size > {{ MAX_REQUEST }}) {
        return 0;
    }
    size = larger(size, 1);
    if (align <= {{ macro }}ALIGN) {
        return {{ kernel.alloc }}(heap, size);
    }
{% if kernel.aligned_alloc and trusts_alignment %}
    if (align <= {{ MAX_ALIGN }}) {
        return {{ kernel.aligned_alloc }}(heap, align, size);
    }
{% elif kernel.aligned_alloc %}
    if (align <= {{ MAX_ALIGN }}) {
        word_t payload = {{ kernel.aligned_alloc }}(heap, align, size);
        if (payload % align == 0) {
            return payload;
        }
        {{ kernel.free }}(heap, payload); /* it counted on an arena more aligned than this one */
    }
{% endif %}
    return {{ "alloc_shifted(heap, align, size)" if shifting else "0" }};
}
{% if not moving and (shifting or not kernel.realloc) %}

static word_t realloc_by_copying(word_t heap, word_t payload, word_t size)
{
{% if kernel.capacity and not shifting %}
    word_t held = {{ kernel.capacity }}(heap, payload);
{% elif kernel.capacity %}
    /* The size of a shifted block is not at hand, but it ends within the arena, which is below the control block. */
    int is_shifted = {{ is_shifted }};
    word_t held = is_shifted ? shifted_list(heap) - payload : {{ kernel.capacity }}(heap, payload);
{% else %}
    /* The old size is not at hand. Bytes beyond it may be copied too, as far as the end of the arena. */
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

{% if moving %}
{% include "handles.c" %}
{% else %}
void *{{ prefix }}alloc(void *allocator, size_t size)
{
{{ guard() }}
    {{ macro }}LOCK();
    word_t payload = {{ kernel.alloc }}((word_t)allocator, size);
    {{ macro }}UNLOCK();
    return (void *)payload;
}

void *{{ prefix }}aligned_alloc(void *allocator, size_t align, size_t size)
{
    {{ macro }}LOCK();
    word_t payload = alloc_aligned((word_t)allocator, align, size);
    {{ macro }}UNLOCK();
    return (void *)payload;
}

void *{{ prefix }}realloc(void *allocator, void *block, size_t size)
{
    if (block == NULL) {
        return {{ prefix }}alloc(allocator, size);
    }
{{ guard() }}
    word_t heap = (word_t)allocator;
    word_t payload = (word_t)block;
    {{ macro }}LOCK();
{% if kernel.realloc and shifting %}
    if ({{ is_shifted }}) {
        payload = realloc_by_copying(heap, payload, size);
    } else {
        payload = {{ kernel.realloc }}(heap, payload, size);
    }
{% else %}
    payload = {{ kernel.realloc or "realloc_by_copying" }}(heap, payload, size);
{% endif %}
    {{ macro }}UNLOCK();
    return (void *)payload;
}

void {{ prefix }}free(void *allocator, void *block)
{
    if (RARELY(block == NULL)) {
        return;
    }
    {{ macro }}LOCK();
    {{ release }}((word_t)allocator, (word_t)block);
    {{ macro }}UNLOCK();
}
{% endif %}
