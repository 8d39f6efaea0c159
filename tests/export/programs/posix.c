/* Threads hammer the heap while the first forks. Each child, and a handler of each fork, uses the heap too. */
#define _GNU_SOURCE
#include <assert.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#define REQUIRE assert
#include "malloc_calls.h"

static volatile int is_done;

static void *thread(void *seed) {
    while (!is_done) hammer((uint32_t)(uintptr_t)seed, 500);
    return NULL;
}

static void allocate_in_handler(void) { free(kept = malloc(8)); }
static void register_handlers(void) { pthread_atfork(allocate_in_handler, allocate_in_handler, allocate_in_handler); }
/* Before the heap's own constructor, so that these run while it holds its lock. */
__attribute__((used, section(".preinit_array"))) static void (*early)(void) = register_handlers;

int main(void) {
    alarm(60);
    use_common_calls();
    free(aligned_to(64, memalign(48 + nothing, 8), 8));
    free(aligned_to(16, reallocarray(NULL, 3, 1), 3));
    assert(malloc_info(0, stderr) == 0);
    pthread_t threads[3];
    for (uintptr_t at = 0; at < 3; at++) assert(pthread_create(&threads[at], NULL, thread, (void *)(32 * at)) == 0);
    for (int forks = 0, status; forks < 20; forks++) {
        if (fork() == 0) alarm(30), hammer(128, 100), _exit(0);
        assert(wait(&status) > 0 && status == 0);
    }
    is_done = 1;
    for (int at = 0; at < 3; at++) pthread_join(threads[at], NULL);
    printf("%zu\n", mallinfo2().arena);
    return 0;
}
