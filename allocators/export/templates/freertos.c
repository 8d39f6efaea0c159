#if defined(configUSE_MALLOC_FAILED_HOOK) && configUSE_MALLOC_FAILED_HOOK == 1
void vApplicationMallocFailedHook(void);
#define MALLOC_FAILED() vApplicationMallocFailedHook()
#else
#define MALLOC_FAILED() ((void)0)
#endif

static void *or_hook(void *block) {
    if (block == NULL) { MALLOC_FAILED(); }
    return block;
}

/* As in heap_4, a request for 0 bytes fails{{ ", as an alignment of 0 does" if resizing }}. */
void *pvPortMalloc(size_t size) { return or_hook(ledger_alloc({{ "size != 0, " if resizing }}size)); }
void vPortFree(void *block) { ledger_free(block); }
void vPortInitialiseBlocks(void) {}
void vPortHeapResetState(void) { MEMSET(ledger, 0, sizeof ledger); }

void *pvPortCalloc(size_t count, size_t size) {
    if (size != 0 && count > SIZE_MAX / size) { return NULL; }
    void *block = pvPortMalloc(count * size);
    return block != NULL ? MEMSET(block, 0, count * size) : NULL;
}
{% if form.with_realloc %}

/* heap_4 lacks these two. The advised heap holds if the program resizes and aligns with them. */
void *pvPortAlignedAlloc(size_t align, size_t size) { return or_hook(ledger_alloc(size != 0 ? align : 0, size)); }

void *pvPortRealloc(void *block, size_t size) {
    if (block == NULL) { return pvPortMalloc(size); }
    if (size != 0) { return or_hook(ledger_realloc(block, size)); }
    vPortFree(block);
    return NULL;
}
{% endif %}
{% if counted %}

/* As in heap_4, these give 0 until the first request. */
size_t xPortGetFreeHeapSize(void) { return ledger->free_bytes; }
size_t xPortGetMinimumEverFreeHeapSize(void) { return ledger->least_free_bytes; }

void xPortResetHeapMinimumEverFreeHeapSize(void) {
    {{ macro }}LOCK();
    ledger->least_free_bytes = ledger->free_bytes;
    {{ macro }}UNLOCK();
}

/* HeapStats_t came with FreeRTOS 10.3. */
#if {{ "defined(traceMALLOC) && (" if legacy }}!defined(tskKERNEL_VERSION_MAJOR) || tskKERNEL_VERSION_MAJOR * 100 + tskKERNEL_VERSION_MINOR >= 1003{{ ")" if legacy }}
void vPortGetHeapStats(HeapStats_t *out) {
    {{ prefix }}stats stats = {0, 0, 0, 0, SIZE_MAX, 0, 0, 0};
    if (ledger->heap != 0) { stats = ledger_statistics(); }
    out->xAvailableHeapSpaceInBytes = stats.free_bytes;
    out->xSizeOfLargestFreeBlockInBytes = stats.largest_free_block;
    out->xSizeOfSmallestFreeBlockInBytes = stats.smallest_free_block;
    out->xNumberOfFreeBlocks = stats.free_blocks;
    out->xMinimumEverFreeBytesRemaining = stats.least_free_bytes;
    out->xNumberOfSuccessfulAllocations = stats.allocs;
    out->xNumberOfSuccessfulFrees = stats.frees;
}
#endif
{% endif %}
