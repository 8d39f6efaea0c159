/* Preloaded into any program, prints how far its resident memory grew between start-up and exit, in bytes. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static long before;
static int out; /* a program may close its standard error */

static long status_bytes(const char *key) {
    char line[200];
    long kib = 0;
    FILE *file = fopen("/proc/self/status", "r");
    while (fgets(line, sizeof line, file))
        if (!strncmp(line, key, strlen(key))) kib = atol(line + strlen(key));
    fclose(file);
    return kib * 1024;
}

__attribute__((constructor)) static void start(void) { before = status_bytes("VmRSS:"), out = dup(2); }
__attribute__((destructor)) static void end(void) { dprintf(out, "%ld\n", status_bytes("VmHWM:") - before); }
