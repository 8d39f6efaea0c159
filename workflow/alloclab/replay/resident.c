/* Replays events from standard input through a malloc, in a process that allocates nothing else.
 *
 * Usage: resident SECONDS SLOTS MALLOC FREE REALLOC MEMALIGN STRIDE EVENT...
 * Memory is looked at after every STRIDE bytes requested. Prints the live bytes and blocks after each EVENT, then the
 * peak growth in resident bytes.
 */
#include "malloc_replay.h"
#include "borrowed_threads.h"
#include <fcntl.h>
#include <sys/resource.h>

enum { FIRST_EVENT_ARGUMENT = 8 };
/* The kernel's own high-water mark is approximate, by up to some hundred KiB. Below this, pages are counted. */
#define COUNTED_BYTES (32L << 20)

typedef struct { char *payload; size_t size; } Block;
typedef struct { long live_bytes, live_blocks; } Sample;

static long page, baseline, peak, last_growth, last_faults;

/* No stdio, which would allocate. */
static long bytes_in(const char *path, const char *field) {
    static char text[8192];
    int file = open(path, O_RDONLY);
    ssize_t length = read(file, text, sizeof text - 1);
    close(file);
    if (length < 0) _exit(UNABLE);
    text[length] = '\0';
    const char *line = strstr(text, field);
    if (!line) _exit(UNABLE);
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

int main(int count, char **arguments) {
    enum { BATCH = 4096 };
    alarm(atoi(arguments[1]));
    page = sysconf(_SC_PAGESIZE);
    find_calls(arguments + 3);
    long stride = atol(arguments[7]), block_cost = resize ? MAPPING_HEADER : page;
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
            act_as(event->lane & ~ENDS_THREAD);
            if (event->op != ALLOC && unseen >= stride) look(), unseen = 0; /* only these can give memory back */
            now.live_bytes -= block->size;
            now.live_blocks += (event->op == ALLOC) - (event->op == FREE);
            if (event->op == FREE) {
                release(block->payload);
                *block = (Block){NULL, 0};
            } else {
                *block = (Block){serve(block, event), event->size};
                if (!block->payload) return REFUSED;
                now.live_bytes += event->size;
                unseen += event->size + block_cost;
            }
            if (event->lane & ENDS_THREAD) look(), end_current_thread(); /* its caches may be given back */
            if (position == next_sample) {
                samples[wanted++] = now;
                next_sample = wanted < count ? atol(arguments[wanted]) : -1;
                if (peak < COUNTED_BYTES) count_pages(); /* one fault can bring in a huge page */
            }
        }
    }
    act_as(0);
    count_pages();
    long high_water = bytes_in("/proc/self/status", "\nVmHWM:") - baseline;
    for (int index = FIRST_EVENT_ARGUMENT; index < count; index++)
        printf("%ld %ld\n", samples[index].live_bytes, samples[index].live_blocks);
    printf("%ld\n", high_water >= COUNTED_BYTES / 4 && high_water > peak ? high_water : peak);
    return 0;
}
