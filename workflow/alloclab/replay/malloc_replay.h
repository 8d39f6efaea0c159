/* What the programs that replay a trace through a system malloc share. None of it allocates. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum { ALLOC, FREE, REALLOC };
enum { MAPPING_HEADER = 16, USUAL_ALIGN = 8, STACK_BYTES = 1 << 20 };
enum { REFUSED = 1, UNABLE = 2 }; /* exit statuses */
enum { LANES = 1024, ENDS_THREAD = 1 << 15 }; /* as in threads.py */

typedef struct { int64_t size; uint32_t slot; uint8_t op, align_log2; uint16_t lane; } Event;

static void *(*allocate)(size_t), (*release)(void *), *(*resize)(void *, size_t), *(*allocate_aligned)(size_t, size_t);

static void *map_aligned(size_t align, size_t size) {
    size_t skip = align > MAPPING_HEADER ? align : MAPPING_HEADER;
    char *start = mmap(NULL, skip + size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (start == MAP_FAILED) return NULL;
    size_t *payload = (size_t *)(((uintptr_t)start + MAPPING_HEADER + skip - 1) & -skip);
    payload[-1] = skip + size;
    payload[-2] = (size_t)start;
    return payload;
}

static void *map(size_t size) { return map_aligned(1, size); }
static void unmap(void *payload) { munmap((void *)((size_t *)payload)[-2], ((size_t *)payload)[-1]); }

static void *resident_scratch(size_t size) {
    void *memory = mmap(NULL, size + 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED) _exit(UNABLE);
    return memset(memory, 0, size);
}

static size_t read_events(Event *events, size_t capacity) {
    size_t filled = 0;
    for (ssize_t got; (got = read(0, (char *)events + filled, capacity * sizeof *events - filled)) > 0;) filled += got;
    return filled / sizeof *events;
}

/* Four symbols, or "mmap" for a mapping per request, which has no `resize`. */
static void find_calls(char **names) {
    allocate = map, release = unmap, allocate_aligned = map_aligned;
    if (strcmp(names[0], "mmap") == 0) return;
    allocate = dlsym(RTLD_DEFAULT, names[0]), release = dlsym(RTLD_DEFAULT, names[1]);
    resize = dlsym(RTLD_DEFAULT, names[2]), allocate_aligned = dlsym(RTLD_DEFAULT, names[3]);
    if (!allocate || !release || !resize || !allocate_aligned) _exit(UNABLE);
}

static pthread_t start_thread(void *(*work)(void *), void *argument) {
    pthread_t thread;
    pthread_attr_t settings;
    pthread_attr_init(&settings);
    pthread_attr_setstacksize(&settings, STACK_BYTES);
    if (pthread_create(&thread, &settings, work, argument)) _exit(UNABLE);
    return thread;
}
