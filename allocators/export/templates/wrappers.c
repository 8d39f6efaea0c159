{#
One heap behind another heap's calls: that of `--as`, or else (`legacy`) those that the macros of a plain export choose.
Other headers come only now, so that their macros cannot disturb the algorithm.
#}
{% macro only(option) %}
{% if legacy %}
#ifdef {{ macro }}{{ option }}
{{ caller() | trim }}
#endif
{% else %}
{{ caller() | trim }}
{% endif %}
{% endmacro %}
{% if legacy %}
#ifdef {{ macro }}UNLOCKED
#undef {{ macro }}LOCK
#undef {{ macro }}UNLOCK
#endif

{% endif %}
{% if freertos %}
{% include "freertos.h" %}

{% endif %}
{% if newlib or posix %}
{% call only("AS_MALLOC") %}{% include "malloc.h" %}{% endcall %}

{% endif %}
{% if legacy %}
#ifndef {{ macro }}LOCK
#define {{ macro }}LOCK() ((void)0)
#define {{ macro }}UNLOCK() ((void)0)
#endif
#ifndef {{ macro }}HEAP_BYTES
#error "The wrappers need the size of their heap: define {{ macro }}HEAP_BYTES."
#endif
{% elif form.heap_bytes %}
#ifndef {{ macro }}HEAP_BYTES
#define {{ macro }}HEAP_BYTES {{ form.heap_bytes }}
#endif
{% else %}
#ifndef {{ macro }}HEAP_BYTES
#define {{ macro }}HEAP_BYTES configTOTAL_HEAP_SIZE
#endif
{% endif %}
{% set array = "ucHeap" if form.flavour == "freertos" else "shared_memory" %}
{% if form.flavour == "posix" %}
#define SHARED_BYTES ({{ macro }}HEAP_BYTES)
#define SHARED_MEMORY map_memory()

/* Its pages cost nothing until they are used. */
static void *map_memory(void) {
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
    void *memory = mmap(NULL, (size_t)SHARED_BYTES + {{ macro }}MEMORY_ALIGN, PROT_READ | PROT_WRITE, flags, -1, 0);
    return memory != MAP_FAILED ? (void *)round_up((word_t)memory, {{ macro }}MEMORY_ALIGN) : NULL;
}
{% else %}
{% if freertos %}
#if {{ "defined(%sAS_FREERTOS) && " % macro if legacy }}defined(configAPPLICATION_ALLOCATED_HEAP) && configAPPLICATION_ALLOCATED_HEAP == 1
extern uint8_t ucHeap[configTOTAL_HEAP_SIZE]; /* it loses its first bytes unless it is aligned to {{ memory_align }} */
typedef char configTOTAL_HEAP_SIZE_is_less_than_this_heap_needs[sizeof ucHeap >= ({{ macro }}HEAP_BYTES) ? 1 : -1];
#define SHARED_BYTES sizeof ucHeap
#define SHARED_MEMORY ucHeap
#else
{% endif %}
#ifdef __GNUC__
{{ "PRIVILEGED_DATA " if freertos }}static uint8_t {{ array }}[{{ macro }}HEAP_BYTES] __attribute__((aligned({{ macro }}MEMORY_ALIGN)));
#else
{{ "PRIVILEGED_DATA " if freertos }}static uint8_t {{ array }}[({{ macro }}HEAP_BYTES) + {{ macro }}MEMORY_ALIGN - 1];
#endif
#define SHARED_BYTES ({{ macro }}HEAP_BYTES)
#define SHARED_MEMORY (void *)round_up((word_t){{ array }}, {{ macro }}MEMORY_ALIGN)
{% if freertos %}
#endif
{% endif %}
{% endif %}

{% include "ledger.c" %}

#ifdef __cplusplus
extern "C" {
#endif

{% if freertos %}
{% call only("AS_FREERTOS") %}{% include "freertos.c" %}{% endcall %}

{% endif %}
{% if newlib or posix %}
{% call only("AS_MALLOC") %}{% include "malloc.c" %}{% endcall %}

{% endif %}
{% if counted and not legacy %}
{{ "KEPT " if not freertos }}{{ prefix }}stats {{ prefix }}statistics(void) { return ledger_statistics(); }

{% endif %}
#ifdef __cplusplus
}
#endif
