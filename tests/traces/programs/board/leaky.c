/* Bare-metal firmware in which one command in four leaks. */
#include <stdlib.h>

int alloclab_drain(void);
volatile unsigned milliseconds;
void *volatile settings, *volatile last_reply;

static void handle(unsigned command) {
    char *volatile request = calloc(1, 100 + command);
    request = realloc(request, 300);
    last_reply = malloc(24); /* the leak */
    if (command % 4) free(last_reply);
    free(request);
}

int main(void) {
    settings = malloc(40000);
    for (unsigned command = 0; command < 80; command++) {
        milliseconds += 500;
        handle(command);
        while (alloclab_drain()) {}
    }
    free(settings);
    return alloclab_drain();
}
