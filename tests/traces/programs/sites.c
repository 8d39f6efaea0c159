/* Each request's size is 1000 plus the number of the line that makes it. */
#include <mcheck.h>
#include <stdlib.h>

void *volatile kept;
static void inner(void) { kept = malloc(1000 + __LINE__); }

int main(void) {
    mtrace();
    inner();
    kept = calloc(1, 1000 + __LINE__);
    void *older = kept;
    for (int turn = 0; turn < 2; turn++) inner();
    free(older);
    free(kept);
}
