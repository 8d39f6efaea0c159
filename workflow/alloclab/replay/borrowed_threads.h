/* Calls in the name of many threads, in one order, with no switch through the kernel.
 *
 * A malloc knows a thread only by its thread-local storage. So each thread is real, and starts and ends as any does,
 * but sleeps in between, while the main thread borrows its thread pointer to make its calls.
 */
#include <semaphore.h>

#if defined __x86_64__
#include <asm/prctl.h>
#include <sys/auxv.h>
#include <sys/syscall.h>

static void *thread_pointer(void) {
    void *pointer;
    __asm__ volatile("mov %%fs:0, %0" : "=r"(pointer));
    return pointer;
}

static void set_thread_pointer(void *pointer) {
    enum { HAS_FSGSBASE = 2 };
    if (getauxval(AT_HWCAP2) & HAS_FSGSBASE) __asm__ volatile("wrfsbase %0" : : "r"(pointer) : "memory");
    else if (syscall(SYS_arch_prctl, ARCH_SET_FS, pointer)) _exit(UNABLE);
}
#elif defined __aarch64__
static void *thread_pointer(void) { return __builtin_thread_pointer(); }
static void set_thread_pointer(void *pointer) { __asm__ volatile("msr tpidr_el0, %0" : : "r"(pointer) : "memory"); }
#else
static void *thread_pointer(void) { return NULL; }
static void set_thread_pointer(void *pointer) { _exit(UNABLE); }
#endif

typedef struct { void *pointer; pthread_t thread; sem_t started, may_end; } Lender;
static Lender lenders[LANES]; /* the first is the main thread */
static int current_lane;

static void *lend(void *own) {
    Lender *lender = own;
    lender->pointer = thread_pointer();
    sem_post(&lender->started);
    while (sem_wait(&lender->may_end)) continue;
    return NULL;
}

/* A lane that has no thread gets a new one. */
static void act_as(int lane) {
    if (lane == current_lane) return;
    if (current_lane == 0) lenders[0].pointer = thread_pointer();
    Lender *lender = &lenders[current_lane = lane];
    if (!lender->pointer) {
        set_thread_pointer(lenders[0].pointer);
        sem_init(&lender->started, 0, 0), sem_init(&lender->may_end, 0, 0);
        lender->thread = start_thread(lend, lender);
        while (sem_wait(&lender->started)) continue;
    }
    set_thread_pointer(lender->pointer);
}

static void end_current_thread(void) {
    Lender *lender = &lenders[current_lane];
    act_as(0);
    sem_post(&lender->may_end);
    pthread_join(lender->thread, NULL);
    lender->pointer = NULL;
}
