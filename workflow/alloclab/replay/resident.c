/* Replays events from standard input through a malloc, in a process that allocates nothing else.
 *
 * Usage: resident SECONDS SLOTS STRIDE MALLOC FREE REALLOC MEMALIGN EVENT...
 * The four names are symbols, or "mmap" for a mapping per request. Memory is looked at after every STRIDE bytes
 * requested. Prints the live bytes and blocks after each EVENT, then the peak growth in resident bytes.
 * Exits with 1 if a request fails.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

enum { ALLOC, FREE, REALLOC };
enum { FIRST_EVENT_ARGUMENT = 8, MAPPING_HEADER = 16, USUAL_ALIGN = 8 };
/* The kernel's own high-water mark is approximate, by up to some hundred KiB. Below this, pages are counted. */
#define COUNTED_BYTES (32L << 20)

typedef struct { int64_t size; uint32_t slot; uint8_t op, align_log2; uint16_t padding; } Event;
typedef struct { char *payload; size_t size; } Block;
typedef struct { long live_bytes, live_blocks; } Sample;

static void *(*allocate)(size_t), (*release)(void *), *(*resize)(void *, size_t), *(*allocate_aligned)(size_t, size_t);
static long page, baseline, peak, last_growth, last_faults;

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
    if (memory == MAP_FAILED) _exit(2);
    return memset(memory, 0, size);
}

/* No stdio, which would allocate. */
static long bytes_in(const char *path, const char *field) {
    static char text[8192];
    int file = open(path, O_RDONLY);
    ssize_t length = read(file, text, sizeof text - 1);
    close(file);
    if (length < 0) _exit(2);
    text[length] = '\0';
    const char *line = strstr(text, field);
    if (!line) _exit(2);
    return 1024 * atol(line + strlen(field));
}

static long resident(void) { return bytes_in("/proc/self/smaps_rollup", "\nRss:"); }

static long faults(void) {
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    return usage.ru_minflt + usage.ru_majflt;
}

static void count_pages(void) {
    last_faults = faults();
    last_growth = resident() - baseline;
    if (last_growth > peak) peak = last_growth;
}

/* Counting is slow, so it waits until there were enough page faults to raise the peak by 1%. */
static void look(void) {
    if (peak < COUNTED_BYTES && last_growth + (faults() - last_faults) * page > peak + peak / 100) count_pages();
}

static void write_pages(volatile char *payload, size_t size) {
    for (size_t offset = 0; offset < size; offset += page) payload[offset] = 1;
    payload[size - 1] = 1;
}

static char *serve(Block *block, const Event *event) {
    size_t size = event->size ? event->size : 1, align = (size_t)1 << event->align_log2;
    if (block->payload && resize && align <= USUAL_ALIGN) {
        char *resized = resize(block->payload, size);
        if (resized) write_pages(resized, size);
        return resized;
    }
    char *payload = align > USUAL_ALIGN ? allocate_aligned(align, size) : allocate(size);
    if (payload) write_pages(payload, size);
    if (block->payload) {
        look();
        release(block->payload);
    }
    return payload;
}

static size_t read_events(Event *events, size_t capacity) {
    size_t filled = 0;
    for (ssize_t got; (got = read(0, (char *)events + filled, capacity * sizeof *events - filled)) > 0;) filled += got;
    return filled / sizeof *events;
}

int main(int count, char **arguments) {
    enum { BATCH = 4096 };
    alarm(atoi(arguments[1]));
    page = sysconf(_SC_PAGESIZE);
    long stride = atol(arguments[3]), block_cost = MAPPING_HEADER;
    if (strcmp(arguments[4], "mmap") == 0) {
        allocate = map, release = unmap, allocate_aligned = map_aligned, block_cost = page;
    } else {
        allocate = dlsym(RTLD_DEFAULT, arguments[4]), release = dlsym(RTLD_DEFAULT, arguments[5]);
        resize = dlsym(RTLD_DEFAULT, arguments[6]), allocate_aligned = dlsym(RTLD_DEFAULT, arguments[7]);
        if (!allocate || !release || !resize || !allocate_aligned) return 2;
    }
    Block *blocks = resident_scratch(atol(arguments[2]) * sizeof *blocks);
    Event *events = resident_scratch(BATCH * sizeof *events);
    Sample *samples = resident_scratch(count * sizeof *samples), now = {0, 0};
    size_t batch = read_events(events, BATCH);
    count_pages(); /* once, so that this program's own code is resident */
    baseline = resident(), peak = last_growth = 0;

    int wanted = FIRST_EVENT_ARGUMENT;
    long position = 0, next_sample = atol(arguments[wanted]), unseen = 0;
    for (; batch; batch = read_events(events, BATCH)) {
        for (const Event *event = events; event < events + batch; event++, position++) {
            Block *block = &blocks[event->slot];
            if (event->op != ALLOC && unseen >= stride) look(), unseen = 0; /* only these can give memory back */
            now.live_bytes -= block->size;
            now.live_blocks += (event->op == ALLOC) - (event->op == FREE);
            if (event->op == FREE) {
                release(block->payload);
                *block = (Block){NULL, 0};
            } else {
                *block = (Block){serve(block, event), event->size};
                if (!block->payload) return 1;
                now.live_bytes += event->size;
                unseen += event->size + block_cost;
            }
            if (position == next_sample) {
                samples[wanted++] = now;
                next_sample = wanted < count ? atol(arguments[wanted]) : -1;
                if (peak < COUNTED_BYTES) count_pages(); /* one fault can bring in a huge page */
            }
        }
    }
    count_pages();
    long high_water = bytes_in("/proc/self/status", "\nVmHWM:") - baseline;
    for (int index = FIRST_EVENT_ARGUMENT; index < count; index++)
        printf("%ld %ld\n", samples[index].live_bytes, samples[index].live_blocks);
    printf("%ld\n", high_water >= COUNTED_BYTES / 4 && high_water > peak ? high_water : peak);
    return 0;
}
