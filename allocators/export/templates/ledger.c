{% set own = "" if single else "ledger_t *ledger, " %}
{% set pass_on = "" if single else "ledger, " %}
{% set pointers = form.checked or freertos %}
{% macro under_lock(block) %}
{% set checks = form.checked or (freertos and block != "NULL") %}
    {{ macro }}LOCK();
{% if checks %}
    const char *problem = first_problem({{ pass_on }}{{ "payload" if block != "NULL" else 0 }});
    if (USUALLY(problem == NULL)) {
{{ caller() | trim("\n") | indent(4, first=True) }}
{% if form.checked %}
        ledger->seal = seal_of_control({{ pass_on[:-2] }});
{% endif %}
    }
{% else %}
{{ caller() | trim("\n") }}
{% endif %}
    {{ macro }}UNLOCK();
{% if checks %}
    if (RARELY(problem != NULL)) {
        {{ "ON_FAULT" if freertos else prefix ~ "fault" }}(problem, {{ block }});
    }
{% endif %}
{% endmacro %}
/* What is noted about a heap. It lies outside the heap's bytes, so the heap needs no more than it does without. */
typedef struct {
    word_t heap; /* 0 if there is none */
    size_t all_bytes, free_bytes, least_free_bytes, allocs, frees, failures;
{% if pointers %}
    word_t start, size; /* of the heap's memory */
    unsigned char *live; /* a bit for each {{ macro }}ALIGN bytes of it, set where a live block starts */
{% endif %}
{% if form.checked %}
    word_t seal, unchecked_calls;
{% endif %}
} ledger_t;
{% if single %}

{{ "PRIVILEGED_DATA " if freertos }}static ledger_t ledger[1];
{% if pointers %}
{{ "PRIVILEGED_DATA " if freertos }}static unsigned char live_bits[{{ "CHECKS_POINTERS * " if freertos and not form.checked }}(word_t)(SHARED_BYTES) / (8 * {{ macro }}ALIGN) + 1];
{% endif %}
{% endif %}
{% if single %}

/* The bytes that the program may use in a block. */
static inline word_t usable_bytes(word_t heap, word_t payload) {
{% if not kernel.capacity %}
    return (void)heap, (void)payload, 0; /* the kernel has no `capacity` to tell */
{% elif shifting %}
    word_t start = is_shifted(heap, payload) ? start_of_shifted(payload) : payload;
    return {{ kernel.capacity }}(heap, start) - (payload - start);
{% else %}
    return {{ kernel.capacity }}(heap, payload);
{% endif %}
}
{% endif %}

/* The bytes that its free would give back. */
static word_t footprint(word_t heap, word_t payload) {
{% if not counted %}
    return (void)heap, (void)payload, 0; /* the kernel cannot tell */
{% else %}
{% if shifting %}
    payload = is_shifted(heap, payload) ? start_of_shifted(payload) : payload;
{% endif %}
    return {{ kernel.capacity }}(heap, payload){{ " + %s(heap, payload)" % kernel.overhead if kernel.overhead else plus_header }};
{% endif %}
}
{% if pointers %}

static inline void flip_live_bit({{ own }}word_t payload) {
    word_t bit = (payload - ledger->start) / {{ macro }}ALIGN;
    ledger->live[bit / 8] = (unsigned char)(ledger->live[bit / 8] ^ (1u << (bit % 8)));
}
{% endif %}
{% macro flip(payload, indent="    ") %}
{% if form.checked %}
{{ indent }}flip_live_bit({{ pass_on }}{{ payload }});
{% elif freertos %}
{{ indent }}if (CHECKS_POINTERS) { flip_live_bit({{ payload }}); }
{% endif %}
{% endmacro %}

/* After a request, which gave `payload` or 0. */
static void note_taken({{ own }}word_t payload) {
    if (RARELY(payload == 0)) {
        ledger->failures++;
        return;
    }
    ledger->free_bytes -= smaller(footprint(ledger->heap, payload), ledger->free_bytes);
    ledger->least_free_bytes = smaller(ledger->least_free_bytes, ledger->free_bytes);
{{ flip("payload") }}}
{% if form.checked %}

/* A sum over the first words above the arena, which is where an overrun of the last block arrives. */
static word_t seal_of_control({{ own[:-2] or "void" }}) {
    word_t seal = 0;
    word_t first = ledger->heap{{ " - sizeof(word_t)" if shifting }};
    word_t words = ledger->heap != 0 ? smaller((ledger->start + ledger->size - first) / sizeof(word_t), 8) : 0;
    while (words-- != 0) {
        seal = 31 * seal + load(first + words * sizeof(word_t));
    }
    return seal;
}
{% endif %}

static NOT_INLINED void open_ledger({{ "void" if single else own ~ "void *memory, word_t size" }}) {
{% if single %}
    void *memory = SHARED_MEMORY;
    word_t size = SHARED_BYTES;
{% endif %}
    ledger->heap = (word_t){{ create }}(memory, size);
    if (ledger->heap == 0) { return; }
{% if counted %}
    {{ prefix }}stats stats = {0, 0, 0, 0, 0, 0, 0, 0};
    {{ kernel.survey }}(ledger->heap, (word_t)&stats);
    ledger->all_bytes = ledger->free_bytes = ledger->least_free_bytes = stats.free_bytes;
{% endif %}
{% if pointers %}
    ledger->start = (word_t)memory;
    ledger->size = size;
    ledger->live = (unsigned char *)MEMSET({{ "live_bits, 0, sizeof live_bits" if single else "(void *)(ledger->start + size), 0, (size - 1) / (8 * %sALIGN) + 1" % macro }});
{% endif %}
{% if form.checked %}
    ledger->seal = seal_of_control({{ pass_on[:-2] }});
{% endif %}
}
{% if single %}

/* The first request makes the heap. */
static inline int has_heap(void) {
    if (RARELY(ledger->heap == 0)) { open_ledger(); }
    return ledger->heap != 0;
}
{% endif %}
{% if pointers %}

/* Why a call must not go on, or NULL. `payload` is the block that it was given, or 0. */
static inline const char *first_problem({{ own }}word_t payload) {
{% if form.checked %}
    if (ledger->seal != seal_of_control({{ pass_on[:-2] }})) { return "the control data was overwritten, as by an overrun"; }
{% endif %}
    if ({{ "CHECKS_POINTERS && " if not form.checked }}payload != 0) {
        word_t offset = payload - ledger->start;
        word_t bit = offset / {{ macro }}ALIGN;
        if (offset >= ledger->size || payload % {{ macro }}ALIGN != 0) { return "the pointer is not from this heap"; }
        if (((ledger->live[bit / 8] >> (bit % 8)) & 1) == 0) { return "the block was freed, or none starts here"; }
    }
{% if form.checked and kernel.check %}
    if (ledger->heap != 0 && ++ledger->unchecked_calls >= {{ macro }}CHECK_EVERY) {
        word_t message = {{ kernel.check }}(ledger->heap);
{% if foreign %}
        if (message != 0 && message < 4096) { return "the kernel's check failed"; }
{% endif %}
        if (message != 0) { return (const char *)message; }
        ledger->unchecked_calls = 0;
    }
{% endif %}
    return NULL;
}
{% endif %}
{% if not moving %}

static inline void *ledger_alloc({{ own }}{{ "word_t align, " if resizing }}word_t size) {
    word_t payload = 0;
{% call under_lock("NULL") %}
{% if resizing %}
    if ({{ "has_heap() && " if single }}is_in_range(align, size)) {
        word_t heap = ledger->heap, asked = larger(size, 1);
        payload = align <= {{ macro }}ALIGN ? {{ kernel.alloc }}(heap, asked) : {{ alloc_aligned }}(heap, align, asked);
{% else %}
    if (has_heap() && size != 0 && size <= {{ MAX_REQUEST }}) {
        payload = {{ kernel.alloc }}(ledger->heap, size);
{% endif %}
    }
    note_taken({{ pass_on }}payload);
    ledger->allocs += payload != 0;
{% if freertos %}
    AFTER_ALLOC((void *)payload, (size_t)(payload != 0 ? usable_bytes(ledger->heap, payload){{ plus_header }} : size));
{% endif %}
{% endcall %}
    return (void *)payload;
}

static inline void ledger_free({{ own }}void *block) {
    word_t payload = (word_t)block;
    if (block == NULL) { return; }
{% call under_lock("block") %}
{% if freertos %}
    BEFORE_FREE(block, (size_t)(usable_bytes(ledger->heap, payload){{ plus_header }}));
    if (CLEARS_ON_FREE) { MEMSET(block, 0, usable_bytes(ledger->heap, payload)); }
{% endif %}
    ledger->free_bytes += footprint(ledger->heap, payload);
    ledger->frees++;
{{ flip("payload") }}    {{ release }}(ledger->heap, payload);
{% endcall %}
}
{% if resizing %}

/* Of a live block, to a size above 0. */
static inline void *ledger_realloc({{ own }}void *block, word_t size) {
    word_t payload = (word_t)block, resized = 0;
{% call under_lock("block") %}
    word_t heap = ledger->heap, held = footprint(heap, payload);
    if (size <= {{ MAX_REQUEST }}) {
        resized = {{ resize }};
    }
    if (resized != 0) {
        if (resized != payload) { /* for a moment both blocks were held */
            word_t least = ledger->free_bytes - smaller(footprint(heap, resized), ledger->free_bytes);
            ledger->least_free_bytes = smaller(ledger->least_free_bytes, least);
        }
        ledger->free_bytes += held;
{{ flip("payload", " " * 8) }}    }
    note_taken({{ pass_on }}resized);
{% endcall %}
    return (void *)resized;
}
{% endif %}
{% endif %}
{% if counted %}

static inline {{ prefix }}stats ledger_statistics({{ own[:-2] or "void" }}) {
    {{ prefix }}stats stats = {0, 0, 0, 0, SIZE_MAX, 0, 0, 0};
{% call under_lock("NULL") %}
    {{ "if (has_heap()) { " if single }}{{ kernel.survey }}(ledger->heap, (word_t)&stats);{{ " }" if single }}
    stats.free_bytes = ledger->free_bytes;
    stats.least_free_bytes = ledger->least_free_bytes;
    stats.allocs = ledger->allocs;
    stats.frees = ledger->frees;
    stats.failures = ledger->failures;
{% endcall %}
    return stats;
}
{% endif %}
{% if not single %}

void *{{ prefix }}create(void *memory, size_t size) {
    word_t skipped = -(word_t)memory & ({{ macro }}MEMORY_ALIGN - 1);
    if (memory == NULL || size <= skipped + {{ macro }}MEMORY_BYTES(0) || size - 1 > UINTPTR_MAX - (word_t)memory) {
        return NULL;
    }
    ledger_t *ledger = (ledger_t *)MEMSET((unsigned char *)memory + skipped, 0, sizeof(ledger_t));
    word_t heap_bytes = size - skipped - {{ macro }}MEMORY_BYTES(0);
{% if form.checked %}
    heap_bytes -= heap_bytes / (8 * {{ macro }}ALIGN + 1); /* the bits of the live blocks follow the heap */
{% endif %}
    open_ledger(ledger, (unsigned char *)ledger + {{ ledger_bytes }}, heap_bytes);
    return ledger->heap != 0 ? ledger : NULL;
}

void {{ prefix }}destroy(void *allocator) { (void)allocator; }
{% if counted %}
{{ prefix }}stats {{ prefix }}statistics(void *allocator) { return ledger_statistics((ledger_t *)allocator); }
{% endif %}
{% if not moving %}
void *{{ prefix }}alloc(void *allocator, size_t size) { return {{ prefix }}aligned_alloc(allocator, 1, size); }
void {{ prefix }}free(void *allocator, void *block) { ledger_free((ledger_t *)allocator, block); }

void *{{ prefix }}aligned_alloc(void *allocator, size_t align, size_t size) {
    return ledger_alloc((ledger_t *)allocator, align, size);
}

void *{{ prefix }}realloc(void *allocator, void *block, size_t size) {
    if (block == NULL) { return {{ prefix }}alloc(allocator, size); }
    return ledger_realloc((ledger_t *)allocator, block, larger(size, 1));
}
{% endif %}
{% endif %}
