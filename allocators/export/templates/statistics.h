/* Sizes count whole blocks, with their headers and padding. The three counts wrap round. */
typedef struct {{ prefix }}stats {
    size_t free_bytes, least_free_bytes; /* now, and the least there has been */
    size_t free_blocks, largest_free_block, smallest_free_block; /* the smallest is SIZE_MAX if there is none */
    size_t allocs, frees, failures; /* a realloc counts only if it fails */
} {{ prefix }}stats;
{% if counted and ledger and not legacy %}

/* It visits {{ "the free blocks" if not kernel.overhead else "the blocks or pages" }} with the lock held, so its time is not bounded. */
{{ prefix }}stats {{ prefix }}statistics({{ "void" if single else "void *allocator" }});
{% endif %}
{% if form.checked and form.flavour != "freertos" %}

/* {{ "Define this, or the program aborts" if single else "You define this" }}. It is called without the lock. If it returns, the faulty call does nothing. */
void {{ prefix }}fault(const char *problem, void *block);
{% endif %}
