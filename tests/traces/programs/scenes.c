/* Small programs for the recorder's tests; the first argument picks one. Compile with -O0 -fno-builtin. */
#define _GNU_SOURCE
#include <errno.h>
#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <spawn.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

static char **arguments;

static void require(int condition) {
    if (!condition) _exit(99);
}

/* Without stdio's buffer, which would be a heap call. */
static void *show(void *block) {
    char line[32];
    require(write(1, line, (size_t)snprintf(line, sizeof line, "%ju\n", (uintmax_t)(uintptr_t)block)) > 0);
    return block;
}

static void pairs(long count) {
    for (long i = 0; i < count; i++) {
        errno = EDOM;
        free(malloc((size_t)i % 1000));
        require(errno == EDOM);
    }
}

static void every_call(void) {
    volatile size_t huge = SIZE_MAX / 2;
    void *first = show(malloc(11)), *other;
    show(calloc(3, 4));
    free(NULL);
    require(!malloc(huge) && errno == ENOMEM && !calloc(huge, 4) && !realloc(first, huge));
    require(!reallocarray(first, huge, 4) && errno == ENOMEM && posix_memalign(&other, 3, 8) == EINVAL);
    first = show(realloc(first, 5000));
    first = show(reallocarray(first, 7, 2));
    require(!realloc(first, 0));
    show(realloc(NULL, 15));
    require(posix_memalign(&other, 64, 16) == 0);
    show(other);
    show(aligned_alloc(128, 256));
    show(memalign(48, 18));
    show(valloc(19));
    show(pvalloc(20));
    free(show(malloc(0)));
}

/* Threads trade blocks through shared slots, so an address freed by one is soon handed to another. */
static void *trade(void *seed_bits) {
    static void *slots[16];
    unsigned seed = (unsigned)(uintptr_t)seed_bits;
    for (int i = 0; i < 20000; i++) {
        void *block = realloc(malloc(2000 + rand_r(&seed) % 2000), 5000 + rand_r(&seed) % 2000);
        free(__atomic_exchange_n(&slots[rand_r(&seed) % 16], block, __ATOMIC_SEQ_CST));
        if (i % 64 == 0) sched_yield();
    }
    return NULL;
}

static void reap(pid_t child) {
    int status;
    require(waitpid(child, &status, 0) == child && status == 0);
}

static void threads(int forks) {
    pthread_t traders[4];
    mallopt(M_ARENA_MAX, 1);
    for (uintptr_t i = 0; i < 4; i++) pthread_create(&traders[i], NULL, trade, (void *)i);
    for (int i = 0; i < forks; i++) {
        pid_t child = fork();
        if (!child) {
            malloc(77);
            _exit(0);
        }
        reap(child);
    }
    for (int i = 0; i < 4; i++) pthread_join(traders[i], NULL);
}

static void family(void) {
    char *self = arguments[0], *nothing[] = {NULL};
    void *inherited = malloc(100);
    pid_t child = fork();
    if (!child) {
        malloc(101);
        free(inherited);
        _exit(0);
    }
    reap(child);
    if (!(child = vfork())) _exit(execl(self, self, "alloc", "102", NULL));
    reap(child);
    require(posix_spawn(&child, self, NULL, NULL, (char *[]){self, "alloc", "103", NULL}, nothing) == 0);
    reap(child);
    if (!(child = fork())) _exit(execle(self, self, "alloc", "104", NULL, nothing));
    reap(child);
    if (!(child = (pid_t)syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0))) _exit(!malloc(105)); /* runs no fork handlers */
    reap(child);
    require(execl("/no/such/program", "none", NULL) == -1 && errno == ENOENT);
    free(inherited);
}

static void outlive(void) {
    int ready[2];
    char byte = 0;
    require(pipe(ready) == 0 && malloc(1));
    pid_t child = fork();
    if (!child) {
        pairs(5000);
        require(write(ready[1], &byte, 1) == 1);
        sleep(30);
        _exit(0);
    }
    require(read(ready[0], &byte, 1) == 1);
    show((void *)(uintptr_t)child);
}

static int is(const char *scene) { return strcmp(arguments[1], scene) == 0; }

int main(int count, char **given) {
    arguments = given;
    long number = count > 2 ? atol(given[2]) : 0;
    if (is("alloc")) malloc((size_t)number);
    if (is("pairs")) pairs(number);
    if (is("every_call")) every_call();
    if (is("threads")) threads((int)number);
    if (is("family")) family();
    if (is("outlive")) outlive();
    if (is("die")) {
        setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
        pairs(5000);
        raise((int)number);
    }
    if (is("wait")) {
        pairs(5000);
        show(NULL);
        sleep(30);
    }
    if (is("with_a_rest")) { /* gives the recorder time to convert the first half during the run */
        pairs(number);
        usleep(400000);
        pairs(number);
    }
    if (is("close_files")) {
        pairs(5000);
        for (int file = 0; file < 256; file++) close(file);
        require(chdir("/") == 0 && clearenv() == 0);
        pairs(5000);
    }
    if (is("small_files")) {
        setrlimit(RLIMIT_FSIZE, &(struct rlimit){500000, 500000});
        pairs(number);
    }
    if (is("exec")) {
        malloc(55);
        execvp(given[2], given + 2);
    }
    return 0;
}
