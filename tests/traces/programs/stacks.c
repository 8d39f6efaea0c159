/* Allocates from awkward places, and prints each block's size with the callers that glibc's backtrace finds. */
#define _GNU_SOURCE
#include <stddef.h>

#ifdef FRAME_BYTES /* as a plug-in: two builds have the same return address, in frames of different sizes */
int plug_in(void take(size_t), size_t size) {
    volatile char frame[FRAME_BYTES];
    frame[0] = 0;
    take(size);
    return frame[0];
}
#else
#include <alloca.h>
#include <dlfcn.h>
#include <execinfo.h>
#include <link.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#define APART __attribute__((noinline))
static void *volatile kept;

APART void take(size_t size) {
    void *returns[200];
    int depth = backtrace(returns, 200);
    kept = size % 2 ? malloc(size) : realloc(malloc(1), size);
    printf("%zu", size);
    for (int frame = 1; frame < depth; frame++) {
        Dl_info symbol;
        struct link_map *module;
        dladdr1((char *)returns[frame] - 1, &symbol, (void **)&module, RTLD_DL_LINKMAP);
        printf(" %zu", (size_t)returns[frame] - module->l_addr);
    }
    puts("");
    fflush(stdout);
}

APART static int descend(int levels, unsigned path, size_t size) {
    volatile char *scratch = alloca(1 + path % 64);
    scratch[0] = 0;
    if (!levels) take(size);
    else if (path % 2) scratch[0] += descend(levels - 1, path / 2, size);
    else scratch[0] ^= descend(levels - 1, path / 2 + 1024, size) + 1;
    return scratch[0];
}

static int compare(const void *left, const void *right) { return take(70002), left < right; }
static void on_signal(int number) { take(70003), kept = NULL; }
static void *in_thread(void *size) { return take((size_t)size), NULL; }

static volatile int stopping;
static void *churn(void *path) {
    for (int round = 0; round < 200 && !stopping; round++) {
        void *library = dlopen(path, RTLD_NOW);
        free(kept = malloc(8));
        dlclose(library);
    }
    return NULL;
}

int main(int count, char **arguments) {
    pthread_t thread;
    if (count == 1) return take(70009), 0;
    if (count == 2) { /* fork while another thread is in the loader */
        pthread_create(&thread, NULL, churn, arguments[1]);
        for (int round = 0; round < 30; round++) {
            int status;
            if (!fork()) alarm(5), _exit(!(kept = malloc(9)));
            if (wait(&status) < 0 || status) return 1;
        }
        stopping = 1;
        return pthread_join(thread, NULL);
    }
    for (unsigned path = 0; path < 1200; path++) descend(10, path % 1024, 80000 + path);
    descend(100, 5, 70001);
    qsort((int[]){2, 1}, 2, sizeof(int), compare);
    signal(SIGUSR1, on_signal);
    raise(SIGUSR1);
    pthread_create(&thread, NULL, in_thread, (void *)70004);
    pthread_join(thread, NULL);
    for (int plug = 1; plug <= 2; plug++) {
        void *library = dlopen(arguments[plug], RTLD_NOW);
        ((int (*)(void(size_t), size_t))dlsym(library, "plug_in"))(take, 70003 + 2 * plug);
        dlclose(library);
    }
    if (!fork()) take(70008), execl(arguments[0], arguments[0], NULL);
    wait(NULL);
}
#endif
