{{ heading }}
#ifndef {{ guard }}
#define {{ guard }}

#include <stddef.h>

/*
 * Options, as macros for the compiler of {{ name }}.c:
 *
{% for option, meaning in options %}
 *   {{ option.ljust(option_width) }}  {{ meaning }}
{% endfor %}
 */

/* The alignment of every block, and that which the heap's memory should have. */
#define {{ macro }}ALIGN {{ facts.align }}
#define {{ macro }}MEMORY_ALIGN {{ memory_align }}
{% if ledger and not single %}

/* The memory to give {{ prefix }}create for a heap of the size that alloclab advised. */
#define {{ macro }}MEMORY_BYTES(heap_bytes) ((heap_bytes) + {{ "(heap_bytes) / %d + %d" % (8 * facts.align, ledger_bytes + 1) if form.checked else ledger_bytes }})
{% endif %}

#ifdef __cplusplus
extern "C" {
#endif

{% if ledger %}
{% include "statistics.h" %}
{% endif %}
{% if form.with_realloc %}

/* As realloc and aligned_alloc. A realloc to 0 bytes frees. */
void *pvPortRealloc(void *block, size_t size);
void *pvPortAlignedAlloc(size_t align, size_t size);
{% endif %}
{% if not single %}
{% if ledger %}

{% endif %}
/*
 * Makes a heap in `size` bytes of `memory`, which need not be zeroed, and keeps all its state there. Gives the
 * `allocator` of the other calls, or NULL if the memory is too small, or is more than the algorithm can manage.
 * Memory that is not aligned to {{ macro }}MEMORY_ALIGN loses its first bytes.
 */
void *{{ prefix }}create(void *memory, size_t size);

/* Ends a heap. There is nothing to release: the memory is the caller's again. */
void {{ prefix }}destroy(void *allocator);

{% if moving %}
/*
 * A block that may move. Any alloc or realloc in its heap, even one that fails, can change `pointer`, so read it again
 * after each. The heap holds the handle's address until the block is freed: do not copy a handle, or keep it in a
 * block of the same heap.
 */
typedef struct {{ prefix }}handle {
    void *pointer;
} {{ prefix }}handle;

/* Sets and gives `handle->pointer`: a block of `size` bytes, or NULL if there is no room. A size of 0 is served as 1. */
void *{{ prefix }}handle_alloc(void *allocator, {{ prefix }}handle *handle, size_t size);

/* The same at a multiple of `align`, which must be a power of two. The block keeps that alignment as it moves. */
void *{{ prefix }}handle_aligned_alloc(void *allocator, {{ prefix }}handle *handle, size_t align, size_t size);

/*
 * Changes a block's size and gives its pointer, or gives NULL and keeps the block. With a NULL pointer it allocates.
 * As with C's realloc, only {{ macro }}ALIGN is kept of the alignment.
 */
void *{{ prefix }}handle_realloc(void *allocator, {{ prefix }}handle *handle, size_t size);

/* Frees the block and sets the pointer to NULL. A NULL handle or pointer is ignored. */
void {{ prefix }}handle_free(void *allocator, {{ prefix }}handle *handle);
{% else %}
/* A block of `size` bytes, or NULL if there is no room. A size of 0 is served as 1. */
void *{{ prefix }}alloc(void *allocator, size_t size);

{% if shifting or limited %}
/*
 * The same at a multiple of `align`, which must be a power of two.
{% if shifting %}
 * An alignment above {{ native_align }} is made by asking for more. While such blocks are live, free searches their list.
{% else %}
 * This heap has no room to track an alignment above {{ native_align }}, and gives NULL. Export it with a --target for that.
{% endif %}
 */
{% else %}
/* The same at a multiple of `align`, which must be a power of two. */
{% endif %}
void *{{ prefix }}aligned_alloc(void *allocator, size_t align, size_t size);

/*
 * Changes a block's size and gives its address, or gives NULL and keeps the block. A NULL block allocates, and a size
 * of 0 is served as 1. As with C's realloc, only {{ macro }}ALIGN is kept of the alignment.
 */
void *{{ prefix }}realloc(void *allocator, void *block, size_t size);

/* NULL is ignored. Any other pointer must be a live block of this heap{{ ": that is not checked" if not form.checked }}. */
void {{ prefix }}free(void *allocator, void *block);
{% endif %}
{% if kernel.check %}

/* Walks the whole heap. Gives NULL if it is sound, or else the invariant that is broken. */
const char *{{ prefix }}check(void *allocator);
{% endif %}
{% endif %}
{% if form.regions %}

{% include "regions.h" %}
{% endif %}

#ifdef __cplusplus
}
#endif

#endif
{% if wrappers %}

{{ rule("Wrappers") }}

/* The end of {{ name }}.c, if {{ macro }}AS_MALLOC or {{ macro }}AS_FREERTOS is defined. Without those, all that follows can be
 * deleted, and `--as bare` does not write it. */
#ifdef {{ macro }}WRAPPERS_HERE
#undef {{ macro }}WRAPPERS_HERE

{% include "statistics.h" %}

{% if shared_with_check | select | list %}
#ifdef {{ macro }}NO_CHECK
{{ shared_with_check | select | join("\n\n") }}
#endif

{% endif %}
{% for part in wrapping if part %}
{{ part }}

{% endfor %}
{{ wrappers }}

#endif /* {{ macro }}WRAPPERS_HERE */
{% endif %}
