/* One process's log of heap calls, kept in the spool folder that spool.py reads.
 *
 * Events go to a ring in a shared file mapping, so the kernel keeps them however the process dies. A full ring is
 * copied to a segment file. No descriptor stays open, since programs close and reuse them at will, and files are
 * handled by raw system calls, which neither allocate nor are cancellation points.
 */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/vfs.h>
#include <time.h>
#include <unistd.h>

/* The default TLS model may call malloc on a thread's first access. */
#define PER_THREAD static __thread __attribute__((tls_model("initial-exec")))
#define SPOOL_VARIABLE "ALLOCLAB_SPOOL="

/* spool.py mirrors these constants and structures. */
enum { RING_EVENTS = 4096, SEGMENT_EVENTS = 64 * RING_EVENTS, COMMAND_BYTES = 4096, FAILURES = 64 };
enum { OP_ALLOC, OP_FREE, OP_REALLOC, OP_BITS = 2 };

struct event {
    uint64_t address, size;
    uint64_t detail; /* the alignment of an alloc (0 if none was asked for), the new address of a realloc */
    uint64_t time_ns;
    uint32_t thread, op; /* with the number of the call's stack above the op's bits */
};

struct tally {
    uint64_t count, events_before_first;
};

struct failure {
    uint64_t events_before, address, size, alignment; /* the address is that of a realloc's block */
};

struct log {
    uint64_t pid, forked, hidden_new;
    uint64_t events, flushed; /* events in [flushed, events) are in the ring only */
    uint64_t write_error;     /* the errno that ended the log early */
    struct tally failed, nested, lost;
    struct failure failures[FAILURES]; /* the largest; unused entries have size 0 */
    char command[COMMAND_BYTES];
    struct event ring[RING_EVENTS];
};

struct table {
    struct entry {
        uint64_t key, value;
    } *entries;
    uint64_t mask, used;
};

/* What stacks.h keeps for each process. */
struct sites {
    struct table rules, pages, numbers; /* by return address; those whose module is written; by a stack's hash */
    char *window;
    uint64_t room, file_bytes;
    uint32_t count;
};

/* Lives in a page that the kernel zeroes in a forked child, which thereby gets a free lock and no log. */
static struct process {
    pthread_mutex_t lock;
    struct log *log;
    uint64_t number; /* of the log; 0 until an attempt was made to open it */
    uint32_t threads;
    pid_t pid;
    struct sites sites;
} *process;

static char spool_setting[PATH_MAX - 64]; /* the whole environment entry */
static uint64_t *logs_begun;              /* shared by all processes of the recording */
static bool parent_had_log, hidden_new;

static char *append_number(char *end, uint64_t number) {
    if (number >= 10) end = append_number(end, number / 10);
    *end++ = (char)('0' + number % 10);
    return end;
}

static char *spool_file(char *path, const char *name) {
    return stpcpy(stpcpy(stpcpy(path, spool_setting + strlen(SPOOL_VARIABLE)), "/"), name);
}

/* SPOOL/KIND-FIRST-SECOND. */
static void numbered_spool_file(char *path, const char *kind, uint64_t first, uint64_t second) {
    char *end = append_number(stpcpy(spool_file(path, kind), "-"), first);
    *append_number(stpcpy(end, "-"), second) = '\0';
}

static int open_file(const char *path, int flags) {
    return (int)syscall(SYS_openat, AT_FDCWD, path, flags | O_CLOEXEC, 0600);
}

/* The last of a disk is left for the program's own files, and for the first rows of the Parquet file. */
static bool disk_is_nearly_full(int file) {
    struct statfs disk;
    if (fstatfs(file, &disk) != 0 || disk.f_blocks == 0) return false;
    return disk.f_bavail < disk.f_blocks / 4 && (uint64_t)disk.f_bavail * disk.f_bsize < (64 << 20);
}

/* Append to a file that will then be `final_size` long. Returns 0 or an errno. */
static int append_bytes(int file, const void *bytes, size_t count, uint64_t final_size) {
    struct rlimit limit; /* a write past it would raise SIGXFSZ in the program */
    if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && final_size > limit.rlim_cur) return EFBIG;
    if (disk_is_nearly_full(file)) return ENOSPC;
    for (size_t done = 0; done < count;) {
        long written = syscall(SYS_write, file, (const char *)bytes + done, count - done);
        if (written > 0) done += (size_t)written;
        else if (written == 0) return ENOSPC;
        else if (errno != EINTR) return errno;
    }
    return 0;
}

static void *map_shared(int file, size_t size) {
    void *mapping = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    return mapping == MAP_FAILED ? NULL : mapping;
}

static void read_command(char *command) {
    int file = open_file("/proc/self/cmdline", O_RDONLY);
    if (file < 0) return;
    syscall(SYS_read, file, command, COMMAND_BYTES);
    syscall(SYS_close, file);
}

/* Scratch for the holder of the lock: a thread's stack may be too small for a path. */
static char locked_path[PATH_MAX];

/* The number is taken first, so that a log which cannot be created shows as a gap. */
static void open_log(void) {
    static struct log blank;
    int saved_errno = errno;
    process->pid = getpid();
    process->number = __atomic_add_fetch(logs_begun, 1, __ATOMIC_SEQ_CST);
    numbered_spool_file(locked_path, "log", process->number, (uint64_t)process->pid);
    int file = open_file(locked_path, O_RDWR | O_CREAT | O_EXCL);
    if (file >= 0) {
        /* Written, not just sized: a store to a hole raises SIGBUS on a full disk. */
        int error = append_bytes(file, &blank, sizeof blank, sizeof blank);
        struct log *log = error ? NULL : map_shared(file, sizeof blank);
        syscall(SYS_close, file);
        if (log) {
            madvise(log, sizeof *log, MADV_DONTFORK);
            log->forked = parent_had_log;
            log->hidden_new = hidden_new;
            read_command(log->command);
            __atomic_store_n(&log->pid, (uint64_t)process->pid, __ATOMIC_RELEASE); /* marks the log as usable */
            process->log = log;
        }
    }
    parent_had_log = true;
    errno = saved_errno;
}

static void flush_ring(struct log *log) {
    int saved_errno = errno;
    numbered_spool_file(locked_path, "segment", process->number, log->flushed / SEGMENT_EVENTS);
    uint64_t final_size = (log->flushed % SEGMENT_EVENTS + RING_EVENTS) * sizeof(struct event);
    /* Only a segment's first write creates it: if the program deleted the file, the gap must show. */
    int file = open_file(locked_path, O_WRONLY | O_APPEND | (final_size == sizeof log->ring ? O_CREAT : 0));
    log->write_error = (uint64_t)(file < 0 ? errno : append_bytes(file, log->ring, sizeof log->ring, final_size));
    if (file >= 0 && syscall(SYS_close, file) != 0 && !log->write_error) log->write_error = (uint64_t)errno;
    if (!log->write_error) __atomic_store_n(&log->flushed, log->events, __ATOMIC_SEQ_CST);
    errno = saved_errno;
}

/* Take the lock that orders this process's events. Returns NULL, with the lock held, if there is no log. */
static inline struct log *lock_log(void) {
    pthread_mutex_lock(&process->lock);
    if (!process->number) open_log();
    return process->log;
}

static inline void unlock_log(void) { pthread_mutex_unlock(&process->lock); }

static void count(struct log *log, struct tally *tally) {
    if (__atomic_fetch_add(&tally->count, 1, __ATOMIC_RELAXED) == 0) tally->events_before_first = log->events;
}

/* Call with the lock held. Requests that no heap could serve are only counted. */
static void note_failure(struct log *log, uintptr_t address, uint64_t size, uint64_t alignment) {
    count(log, &log->failed);
    struct failure *smallest = log->failures;
    for (int i = 1; i < FAILURES; i++)
        if (log->failures[i].size < smallest->size) smallest = &log->failures[i];
    if (size > smallest->size && size <= (uint64_t)1 << (sizeof(size_t) == 8 ? 40 : 30))
        *smallest = (struct failure){log->events, address, size, alignment};
}

/* Threads are numbered from 1 in the order of their first event, afresh in a forked child. */
static inline uint32_t thread_number(void) {
    PER_THREAD uint64_t numbered_in;
    PER_THREAD uint32_t number;
    if (numbered_in != process->number) {
        numbered_in = process->number;
        number = ++process->threads;
    }
    return number;
}

static inline void append_event(struct log *log, uint32_t op, uintptr_t address, uint64_t size, uint64_t detail) {
    if (log->events - log->flushed == RING_EVENTS) {
        /* After one failure nothing more is written: a trace may end early, but never has a hole. */
        if (!log->write_error) flush_ring(log);
        if (log->write_error) {
            count(log, &log->lost);
            return;
        }
    }
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    uint64_t time_ns = (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
    log->ring[log->events % RING_EVENTS] = (struct event){address, size, detail, time_ns, thread_number(), op};
    __atomic_store_n(&log->events, log->events + 1, __ATOMIC_RELEASE); /* only whole events are ever counted */
}

/* For kernels and emulators without MADV_WIPEONFORK. An earlier fork handler may have opened the new log already. */
static void forget_parent(void) {
    if (process->pid != getpid()) memset(process, 0, sizeof *process);
}

static bool has_prefix(const char *text, const char *prefix) { return strncmp(text, prefix, strlen(prefix)) == 0; }

/* Join the recording named in the environment. `process` stays NULL if there is none. */
static void join_recording(void) {
    for (char **entry = environ; *entry; entry++) /* not getenv, which some shells replace */
        if (has_prefix(*entry, SPOOL_VARIABLE) && strlen(*entry) < sizeof spool_setting) strcpy(spool_setting, *entry);
    if (!spool_setting[0]) return;
    spool_file(locked_path, "counter");
    int file = open_file(locked_path, O_RDWR);
    if (file < 0) return;
    logs_begun = map_shared(file, sizeof *logs_begun);
    syscall(SYS_close, file);
    void *page = mmap(NULL, sizeof *process, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (!logs_begun || page == MAP_FAILED) return;
#ifdef MADV_WIPEONFORK
    madvise(page, sizeof *process, MADV_WIPEONFORK);
#endif
    process = page;
    open_log();
}
