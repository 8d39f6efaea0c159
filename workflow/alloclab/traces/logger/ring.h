/* Calls become records in a ring, which is drained later. */

#if ALLOCLAB_RECORDS < 16
#error "ALLOCLAB_RECORDS is the number of records in the ring, and must be at least 16"
#endif

/* Before the scheduler starts, FreeRTOS names a task that has yet to run. */
#if defined(ALLOCLAB_TASK)
#elif defined(ALLOCLAB_FREERTOS) && (INCLUDE_xTaskGetSchedulerState || configUSE_TIMERS) && \
    (INCLUDE_xTaskGetCurrentTaskHandle || (configUSE_MUTEXES && tskKERNEL_VERSION_MAJOR < 11))
#define ALLOCLAB_TASK() (xTaskGetSchedulerState() == taskSCHEDULER_NOT_STARTED ? NULL : xTaskGetCurrentTaskHandle())
#define ALLOCLAB_TASK_NAME(task) pcTaskGetName((TaskHandle_t)(task))
#else
#define ALLOCLAB_TASK() NULL
#define ALLOCLAB_TASK_NAME(task) ""
#endif

#ifdef ALLOCLAB_TIME
#define RING_FORMAT (sizeof(field) | 0x100)
#else
#define RING_FORMAT sizeof(field)
#define ALLOCLAB_TIME() 0
#endif
#ifndef ALLOCLAB_TICK_RATE
#define ALLOCLAB_TICK_RATE 0
#endif

#if UINTPTR_MAX > UINT32_MAX
typedef uint64_t field;
#else
typedef uint32_t field;
#endif

/* From its lowest bit, `head` has the kind (3 bits), heap (1), task's slot (5), ticks since the last call (8) and size.
 *
 *     kind                        first         second
 *     ALLOC, REALLOC              the result    the caller
 *     FREE                        the block     the time
 *     TIME_NOW                                  the time
 *     MORE                        the size      the old block or the alignment; for the next record, of LARGE_SIZE
 *     TASK_NAME, TASK_NAME_END    eight characters of the name of the task in this slot
 */
struct record {
    field head, first, second;
};
enum { MORE = REALLOC + 1, TIME_NOW, TASK_NAME, TASK_NAME_END };
enum { HEAP_AT = 3, SLOT_AT = 4, TICKS_AT = 9, SIZE_AT = 17, SLOTS = 32, LONGEST_WAIT = 255, LARGE_SIZE = 0x7fff };
enum { MOST_PER_CALL = 5, PER_LINE = 8, REPEAT_NAMES = 256 };

/* Heap calls move `written`, under the lock. Only the drain moves `read`, so it needs no lock. */
extern volatile struct ring {
    char magic[16];
    uint32_t format, capacity, tick_rate, lost, written, read;
    struct record records[ALLOCLAB_RECORDS];
} alloclab_ring;
volatile struct ring alloclab_ring;

static struct {
    uint32_t room_ends;          /* a call that begins before this record fits */
    uint32_t named, named_since; /* a bit for each slot whose name the reader knows */
    log_ticks time;
    uintptr_t tasks[SLOTS];
} writer;

static void lose_call(void) {
    alloclab_ring.lost = alloclab_ring.lost + 1;
    writer.named = 0;
}

/* Returns the number of the next record. */
FORCE_INLINED uint32_t put_record(uint32_t number, field head, field first, field second) {
    volatile struct record *record = &alloclab_ring.records[number % ALLOCLAB_RECORDS];
    record->head = head;
    record->first = first;
    record->second = second;
    return number + 1;
}

FORCE_INLINED unsigned slot_of(uintptr_t task) { return (unsigned)(task >> 3 ^ task >> 8) % SLOTS; }

/* Runs now and then, to see how much the drain has made room for. The header is set here to keep it out of flash. */
__attribute__((noinline)) static int find_room(void) {
    uint32_t written = alloclab_ring.written, used = written - alloclab_ring.read;
    if (used > ALLOCLAB_RECORDS - MOST_PER_CALL) {
        lose_call();
        return 0;
    }
    if (!alloclab_ring.capacity) put_text((char *)(uintptr_t)alloclab_ring.magic, "alloclab ring 1");
    alloclab_ring.format = RING_FORMAT;
    alloclab_ring.capacity = ALLOCLAB_RECORDS;
    alloclab_ring.tick_rate = (uint32_t)(ALLOCLAB_TICK_RATE);
    uint32_t room = ALLOCLAB_RECORDS - MOST_PER_CALL - used + 1;
    writer.room_ends = written + (room < REPEAT_NAMES ? room : REPEAT_NAMES);
    if (written - writer.named_since >= REPEAT_NAMES) { /* for a reader that has lost a line */
        writer.named_since = written;
        writer.named = 0;
    }
    return 1;
}

FORCE_INLINED int has_room(uint32_t number) { return (int32_t)(number - writer.room_ends) < 0 || find_room(); }

FORCE_INLINED void publish(uint32_t end) {
    __atomic_thread_fence(__ATOMIC_RELEASE); /* the drain may run on another core */
    alloclab_ring.written = end;
}

__attribute__((noinline)) static uint32_t put_name(uint32_t number, void *task, unsigned slot) {
    const char *name = task ? ALLOCLAB_TASK_NAME(task) : "";
    uint32_t parts[4] = {0, 0, 0, 0};
    for (unsigned i = 0; i < 16 && name && name[i]; i++) parts[i / 4] |= (uint32_t)(unsigned char)name[i] << i % 4 * 8;
    writer.tasks[slot] = (uintptr_t)task;
    writer.named |= (uint32_t)1 << slot;
    number = put_record(number, TASK_NAME | slot << SLOT_AT, parts[0], parts[1]);
    return parts[2] ? put_record(number, TASK_NAME_END | slot << SLOT_AT, parts[2], parts[3]) : number;
}

__attribute__((noinline)) static void record_free(field head, uintptr_t block) {
    uint32_t number = alloclab_ring.written;
    if (!has_room(number)) return;
    unsigned slot = slot_of(block); /* the block may be a task, whose address the next one takes */
    if (writer.tasks[slot] == block) writer.named &= ~((uint32_t)1 << slot);
    writer.time = (log_ticks)(ALLOCLAB_TIME());
    publish(put_record(number, head, block, (field)writer.time));
}

__attribute__((noinline)) static void record_request(field head, field result, field caller, field size, field other) {
    uint32_t number = alloclab_ring.written;
    if (!has_room(number)) return;
    void *task = ALLOCLAB_TASK();
    unsigned slot = slot_of((uintptr_t)task);
    if (!(writer.named >> slot & 1) || writer.tasks[slot] != (uintptr_t)task) number = put_name(number, task, slot);
    log_ticks now = (log_ticks)(ALLOCLAB_TIME()), wait = (log_ticks)(now - writer.time);
    writer.time = now;
    if (wait > LONGEST_WAIT) {
        number = put_record(number, TIME_NOW, 0, (field)now);
        wait = 0;
    }
    if (size >= LARGE_SIZE || other) {
        number = put_record(number, MORE, size, other);
        size = LARGE_SIZE;
    }
    publish(put_record(number, head | slot << SLOT_AT | (field)wait << TICKS_AT | size << SIZE_AT, result, caller));
}

FORCE_INLINED void report(const struct call *call) {
    field head = (field)call->op | (field)call->heap << HEAP_AT;
    if (call->op == FREE) record_free(head, call->block);
    else record_request(head, call->result, call->caller, call->size, call->block | call->align);
}

static unsigned char *put_bytes(unsigned char *end, field value, size_t count) {
    for (; count; count--, value >>= 8) *end++ = (unsigned char)value;
    return end;
}

static uint32_t crc32_of(const unsigned char *byte, const unsigned char *end) {
    uint32_t crc = UINT32_MAX;
    while (byte < end) {
        crc ^= *byte++;
        for (unsigned bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xedb88320 : 0);
    }
    return ~crc;
}

/* Writes one line, and returns 0 if there was nothing to write. A line is ~alloclab and, in base 64: the format, the
 * first record's number, the calls lost so far, the tick rate, the records of some whole calls, and a CRC. */
int alloclab_drain(void);
int alloclab_drain(void) {
    static unsigned char bytes[18 + (PER_LINE + MOST_PER_CALL - 1) * sizeof(struct record)];
    static char line[sizeof bytes / 3 * 4 + sizeof "~alloclab;\r\n"]; /* static, to spare the idle task's stack */
    static uint32_t lost_before;
    uint32_t first = alloclab_ring.read, next = first, written = alloclab_ring.written, lost = alloclab_ring.lost;
    if (first == written && lost == lost_before) return 0;
    lost_before = lost;

    __atomic_thread_fence(__ATOMIC_ACQUIRE);
    unsigned char *end = put_bytes(put_bytes(bytes, RING_FORMAT, 2), first, 4);
    end = put_bytes(put_bytes(end, lost, 4), alloclab_ring.tick_rate, 4);
    while (next != written) {
        struct record record = alloclab_ring.records[next++ % ALLOCLAB_RECORDS];
        end = put_bytes(put_bytes(end, record.head, sizeof(field)), record.first, sizeof(field));
        end = put_bytes(end, record.second, sizeof(field));
        if (next - first >= PER_LINE && record.head % 8 < MORE) break;
    }
    __atomic_thread_fence(__ATOMIC_RELEASE);
    alloclab_ring.read = next;

    end = put_bytes(end, crc32_of(bytes, end), 4);
    char *text = put_text(line, "~alloclab");
    for (const unsigned char *byte = bytes; byte < end; byte += 3) {
        uint32_t group = (uint32_t)byte[0] << 16 | (uint32_t)byte[1] << 8 | byte[2];
        for (int shift = 18; shift >= 0; shift -= 6)
            *text++ = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"[group >> shift & 63];
    }
    write_line(line, text);
    return 1;
}
