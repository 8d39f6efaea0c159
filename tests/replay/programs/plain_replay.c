/* Replays "op slot size" lines through malloc, filling every payload, and prints the most that resident memory grew. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { MOST = 100000 };
static struct { int op, slot; long size; } events[MOST];
static char *volatile blocks[MOST], text[4096], buffer[BUFSIZ];

static long resident(void) {
    int file = open("/proc/self/smaps_rollup", O_RDONLY);
    text[read(file, (char *)text, sizeof text - 1)] = 0;
    close(file);
    return 1024 * atol(strstr(text, "Rss:") + 4);
}

int main(void) {
    int count = 0;
    setvbuf(stdin, buffer, _IOFBF, sizeof buffer);
    while (scanf("%d %d %ld", &events[count].op, &events[count].slot, &events[count].size) == 3) blocks[count++] = NULL;
    resident();
    long before = resident(), most = 0;
    for (int index = 0; index < count; index++) {
        int slot = events[index].slot;
        if (events[index].op == 1) {
            free(blocks[slot]);
            blocks[slot] = NULL;
        } else {
            blocks[slot] = memset(realloc(blocks[slot], events[index].size), 1, events[index].size);
        }
        if (index % 50 == 0) {
            long now = resident() - before;
            if (now > most) most = now;
        }
    }
    printf("%ld\n", most);
}
