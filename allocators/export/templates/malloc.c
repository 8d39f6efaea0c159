{% set error = "&ERROR_NUMBER" if legacy else "&errno" %}
static void *allocate(int *error, size_t align, size_t size) {
    void *block = ledger_alloc(align, size);
    if (block == NULL) { *error = align != 0 && (align & (align - 1)) == 0 ? ENOMEM : EINVAL; }
    return block;
}

static void *allocate_zeroed(int *error, size_t count, size_t size) {
    size_t bytes = size == 0 || count <= SIZE_MAX / size ? count * size : SIZE_MAX;
    void *block = allocate(error, 1, bytes);
    return block != NULL ? MEMSET(block, 0, bytes) : NULL;
}

/* A size of 0 frees, as in glibc and newlib-nano, and as when the heap was sized. */
static void *reallocate(int *error, void *block, size_t size) {
    if (block == NULL) { return allocate(error, 1, size); }
    if (size == 0) {
        ledger_free(block);
        return NULL;
    }
    block = ledger_realloc(block, size);
    if (block == NULL) { *error = ENOMEM; }
    return block;
}

static size_t usable_size(void *block) {
    {{ macro }}LOCK();
    size_t size = block != NULL ? usable_bytes(ledger->heap, (word_t)block) : 0;
    {{ macro }}UNLOCK();
    return size;
}

KEPT void *malloc(size_t size) { return allocate({{ error }}, 1, size); }
KEPT void *calloc(size_t count, size_t size) { return allocate_zeroed({{ error }}, count, size); }
KEPT void *realloc(void *block, size_t size) { return reallocate({{ error }}, block, size); }
KEPT void *aligned_alloc(size_t align, size_t size) { return allocate({{ error }}, align, size); }
KEPT void free(void *block) { ledger_free(block); }
KEPT void cfree(void *block) { ledger_free(block); }
KEPT size_t malloc_usable_size(void *block) { return usable_size(block); }

KEPT void *memalign(size_t align, size_t size) {
    size_t power = 1; /* as in glibc, any alignment is raised to a power of two */
    while (power < align && power != 0) { power *= 2; }
    return allocate({{ error }}, power, size);
}

KEPT int posix_memalign(void **out, size_t align, size_t size) {
    int error = EINVAL;
    void *block = align % sizeof(void *) == 0 ? allocate(&error, align, size) : NULL;
    if (block != NULL) { *out = block; }
    return block != NULL ? 0 : error;
}
{% if newlib %}

{% if legacy %}
#if !defined(__linux__) && !defined(__APPLE__) && !defined(_WIN32)
struct _reent;
{% endif %}
{% set error = "(int *)(void *)thread" if legacy else "&thread->_errno" %}
/* newlib's own functions, such as strdup, printf and valloc, call these. Without them it would have a second heap. */
{% if legacy %}
/* A thread's errno is its first field. */
{% endif %}
KEPT void *_malloc_r(struct _reent *thread, size_t size) { return allocate({{ error }}, 1, size); }
KEPT void _free_r(struct _reent *thread, void *block) { (void)thread, ledger_free(block); }
KEPT size_t _malloc_usable_size_r(struct _reent *thread, void *block) { return (void)thread, usable_size(block); }
KEPT int _mallopt_r(struct _reent *thread, int option, int value) { return (void)thread, (void)option, (void)value, 0; }
KEPT int _malloc_trim_r(struct _reent *thread, size_t kept) { return (void)thread, (void)kept, 0; }

KEPT void *_calloc_r(struct _reent *thread, size_t count, size_t size) {
    return allocate_zeroed({{ error }}, count, size);
}

KEPT void *_realloc_r(struct _reent *thread, void *block, size_t size) {
    return reallocate({{ error }}, block, size);
}

KEPT void *_memalign_r(struct _reent *thread, size_t align, size_t size) {
    return allocate({{ error }}, align != 0 ? align : 1, size);
}
{% if legacy %}
#endif
{% endif %}
{% endif %}
{% macro information(kind, name, parameters, field) %}
KEPT struct {{ kind }} {{ name }}({{ parameters }}) {
    {{ prefix }}stats stats = ledger_statistics();
    struct {{ kind }} info;
    MEMSET(&info, 0, sizeof info);
    info.arena = {{ field }}ledger->all_bytes;
    info.ordblks = {{ field }}stats.free_blocks;
    info.fordblks = {{ field }}stats.free_bytes;
    info.uordblks = {{ field }}(ledger->all_bytes - stats.free_bytes);
    return {{ "(void)thread, " if parameters != "void" }}info;
}
{% endmacro %}
{% macro printing(function) %}
    {{ prefix }}stats stats = ledger_statistics();
    unsigned long all = ledger->all_bytes, now = all - stats.free_bytes, most = all - stats.least_free_bytes;
    {{ function }}(stderr, "system bytes     = %10lu\nin use bytes     = %10lu\nmax in use bytes = %10lu\n", all, now, most);
{% endmacro %}
{% if newlib and counted %}

{% if legacy %}
#ifdef ON_NEWLIB
{% endif %}
{{ information("mallinfo", "_mallinfo_r", "struct _reent *thread", "") }}
/* malloc_stats brings this in. A program that does not call it needs no stdio. */
int fiprintf(FILE *, const char *, ...) __attribute__((weak));

KEPT void _malloc_stats_r(struct _reent *thread) {
{{ printing("if (fiprintf) fiprintf") | replace("stderr, ", "_stderr_r(thread),\n            ") }}}
{% if legacy %}
#endif
{% endif %}
{% endif %}
{% if posix %}

{% if legacy %}
#ifdef ON_LINUX
{% endif %}
KEPT void *valloc(size_t size) { return allocate(&errno, (size_t)sysconf(_SC_PAGESIZE), size); }
KEPT int mallopt(int option, int value) { return (void)option, (void)value, 0; }
KEPT int malloc_trim(size_t kept) { return (void)kept, 0; }

KEPT void *pvalloc(size_t size) {
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    return allocate(&errno, page, size <= SIZE_MAX - page ? round_up(size, page) : SIZE_MAX);
}
{% if counted %}

KEPT void malloc_stats(void) {
{{ printing("fprintf") }}}

#ifdef __GLIBC__
KEPT int malloc_info(int options, FILE *stream) {
    if (options != 0) { return errno = EINVAL, -1; }
    {{ prefix }}stats stats = ledger_statistics();
    fprintf(stream, "<malloc version=\"1\">\n<total type=\"rest\" count=\"%zu\" size=\"%zu\"/>\n", stats.free_blocks,
            stats.free_bytes);
    fprintf(stream, "<system type=\"current\" size=\"%zu\"/>\n</malloc>\n", ledger->all_bytes);
    return 0;
}

{{ information("mallinfo", "mallinfo", "void", "(int)") }}
#if __GLIBC__ * 100 + __GLIBC_MINOR__ >= 233
{{ information("mallinfo2", "mallinfo2", "void", "") }}#endif
#endif
{% endif %}
{% if legacy %}
#endif
{% endif %}
{% endif %}
{% if form.checked %}

__attribute__((weak)) void {{ prefix }}fault(const char *problem, void *block) {
{% if posix %}
    fprintf(stderr, "heap: %s (%p)\n", problem, block);
{% else %}
    (void)problem, (void)block;
{% endif %}
    abort();
}
{% endif %}
