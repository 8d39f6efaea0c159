/* Times events from standard input through a malloc, each thread waiting only for blocks that another makes.
 *
 * Usage: free_running SECONDS SLOTS MALLOC FREE REALLOC MEMALIGN THREADS EVENTS WINDOW KEEP_MEMORY
 * The input is the trace's EVENTS, once for each pass. They are dealt out to the threads WINDOW at a time, while the
 * clock stands still. Prints each pass's nanoseconds.
 */
#include "malloc_replay.h"
#include <malloc.h>
#include <sched.h>
#include <time.h>

enum { SPINS = 200 };

/* `block` is where the call that made this one's block leaves it. */
typedef struct { void **block, *result; uint64_t size : 48, op : 8, align_log2 : 8; } Call;
typedef struct { Call *first, *end; long started, finished; } __attribute__((aligned(128))) Lane;
typedef struct { void *held, **latest; } Slot; /* its block before this window, and the last result within it */

static Lane lanes[LANES];
static pthread_barrier_t window_edge;
static int threads, awake;

static long now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000000000L + time.tv_nsec;
}

static void *awaited(void **place) {
    void *block;
    for (int spins = 0; !(block = __atomic_load_n(place, __ATOMIC_ACQUIRE));) spins < SPINS ? spins++ : sched_yield();
    return block;
}

static void *request(const Call *call, void *old) {
    size_t size = call->size ? call->size : 1, align = (size_t)1 << call->align_log2;
    if (old && resize && align <= USUAL_ALIGN) return resize(old, size);
    void *payload = align > USUAL_ALIGN ? allocate_aligned(align, size) : allocate(size);
    if (old) release(old);
    return payload;
}

static void run_window(Lane *lane) {
    pthread_barrier_wait(&window_edge);
    __atomic_add_fetch(&awake, 1, __ATOMIC_RELAXED); /* waking up is not timed */
    while (__atomic_load_n(&awake, __ATOMIC_RELAXED) < threads) sched_yield();
    lane->started = now();
    for (Call *call = lane->first; call < lane->end; call++) {
        void *old = call->op == ALLOC ? NULL : awaited(call->block), *made;
        if (call->op == FREE) release(old);
        else if ((made = request(call, old))) __atomic_store_n(&call->result, made, __ATOMIC_RELEASE);
        else _exit(REFUSED);
    }
    lane->finished = now();
    pthread_barrier_wait(&window_edge);
}

static void *work(void *lane) {
    for (;;) run_window(lane);
    return NULL;
}

/* Each lane's calls lie together. A slot is reused, so a call names the call that it follows, and not the slot. */
static void deal(const Event *events, long count, Call *calls, Slot *slots) {
    long shares[LANES] = {0};
    for (long index = 0; index < count; index++) shares[events[index].lane % LANES]++;
    for (int lane = 0; lane < threads; calls += shares[lane++]) lanes[lane].first = lanes[lane].end = calls;
    for (const Event *event = events; event < events + count; event++) {
        Slot *slot = &slots[event->slot];
        Call *call = lanes[event->lane % LANES].end++;
        *call = (Call){slot->latest ? slot->latest : &slot->held, NULL, event->size, event->op, event->align_log2};
        slot->latest = &call->result;
    }
}

static long timed_window(const Event *events, long count, Call *calls, Slot *slots) {
    deal(events, count, calls, slots);
    awake = 0;
    run_window(lanes);
    for (const Event *event = events; event < events + count; event++) {
        Slot *slot = &slots[event->slot];
        if (slot->latest) *slot = (Slot){*slot->latest, NULL};
    }
    long first = now(), last = 0;
    for (const Lane *lane = lanes; lane < lanes + threads; lane++) {
        if (lane->first < lane->end && lane->started < first) first = lane->started;
        if (lane->first < lane->end && lane->finished > last) last = lane->finished;
    }
    return last - first;
}

int main(int count, char **arguments) {
    long slot_count = atol(arguments[2]), total = atol(arguments[8]), window = atol(arguments[9]);
    find_calls(arguments + 3);
    if (atoi(arguments[10])) mallopt(M_TRIM_THRESHOLD, -1), mallopt(M_MMAP_MAX, 0);
    Slot *slots = resident_scratch(slot_count * sizeof *slots);
    Event *events = resident_scratch(window * sizeof *events);
    Call *calls = resident_scratch(window * sizeof *calls);
    pthread_barrier_init(&window_edge, NULL, threads = atoi(arguments[7]));
    for (int lane = 1; lane < threads; lane++) start_thread(work, &lanes[lane]);
    for (;;) {
        alarm(atoi(arguments[1]));
        long elapsed = 0;
        for (long left = total, got; left; left -= got) {
            if (!(got = read_events(events, left < window ? left : window))) _exit(0);
            elapsed += timed_window(events, got, calls, slots);
        }
        dprintf(1, "%ld\n", elapsed);
        for (Slot *slot = slots; slot < slots + slot_count; slot++)
            if (slot->held) release(slot->held), slot->held = NULL;
    }
}
