#if defined({{ macro }}AS_MALLOC) || defined({{ macro }}AS_FREERTOS)

#ifndef {{ macro }}HEAP_BYTES
#error "The wrappers need the size of their heap: define {{ macro }}HEAP_BYTES."
#endif

#ifdef __GNUC__
static unsigned char shared_memory[{{ macro }}HEAP_BYTES] __attribute__((aligned({{ macro }}MEMORY_ALIGN)));
#else
static unsigned char shared_memory[({{ macro }}HEAP_BYTES) + {{ macro }}MEMORY_ALIGN - 1];
#endif
static void *shared_allocator; /* made by the first request */

static void *shared_heap(void)
{
    {{ macro }}LOCK();
    if (shared_allocator == NULL) {
        word_t memory = round_up((word_t)shared_memory, {{ macro }}MEMORY_ALIGN);
        shared_allocator = {{ prefix }}create((void *)memory, {{ macro }}HEAP_BYTES);
    }
    void *allocator = shared_allocator;
    {{ macro }}UNLOCK();
    return allocator;
}

static void *shared_alloc(size_t size)
{
    void *allocator = shared_heap();
    return allocator != NULL ? {{ prefix }}alloc(allocator, size) : NULL;
}

static void *shared_calloc(size_t count, size_t size)
{
    void *block = size == 0 || count <= SIZE_MAX / size ? shared_alloc(count * size) : NULL;
    return block != NULL ? MEMSET(block, 0, count * size) : NULL;
}

#ifdef __cplusplus
extern "C" {
#endif

#ifdef {{ macro }}AS_MALLOC
void *malloc(size_t size)
{
    return shared_alloc(size);
}

void *calloc(size_t count, size_t size)
{
    return shared_calloc(count, size);
}

void *aligned_alloc(size_t align, size_t size)
{
    void *allocator = shared_heap();
    return allocator != NULL ? {{ prefix }}aligned_alloc(allocator, align, size) : NULL;
}

void *realloc(void *block, size_t size)
{
    return block != NULL ? {{ prefix }}realloc(shared_allocator, block, size) : shared_alloc(size);
}

void free(void *block)
{
    if (block != NULL) {
        {{ prefix }}free(shared_allocator, block);
    }
}

#if !defined(__linux__) && !defined(__APPLE__) && !defined(_WIN32)
/* newlib's own functions, such as strdup and printf, call these. Without them it would have a second heap. */
struct _reent;
void *_malloc_r(struct _reent *thread, size_t size) { (void)thread; return malloc(size); }
void *_calloc_r(struct _reent *thread, size_t count, size_t size) { (void)thread; return calloc(count, size); }
void *_memalign_r(struct _reent *thread, size_t align, size_t size) { (void)thread; return aligned_alloc(align, size); }
void *_realloc_r(struct _reent *thread, void *block, size_t size) { (void)thread; return realloc(block, size); }
void _free_r(struct _reent *thread, void *block) { (void)thread; free(block); }
#endif
#endif /* {{ macro }}AS_MALLOC */

#ifdef {{ macro }}AS_FREERTOS
/* With more than one task, define the lock as vTaskSuspendAll() and the unlock as (void)xTaskResumeAll(). */
void *pvPortMalloc(size_t size)
{
    return shared_alloc(size);
}

void *pvPortCalloc(size_t count, size_t size)
{
    return shared_calloc(count, size);
}

void vPortFree(void *block)
{
    if (block != NULL) {
        {{ prefix }}free(shared_allocator, block);
    }
}
#endif /* {{ macro }}AS_FREERTOS */

#ifdef __cplusplus
}
#endif

#endif /* the wrappers */
