/* Firmware in miniature, for the logger. With ALLOCLAB_FREERTOS it uses the heap that rtos.c stands in for. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void alloclab_write(const char *text, size_t length) {
    static void *buffer;
    if (!buffer) buffer = malloc(64); /* as printf does on its first use */
    fwrite(text, 1, length, stdout);
}

#ifdef ALLOCLAB_FREERTOS
void *pvPortMalloc(size_t size);
void *pvPortCalloc(size_t count, size_t size);
void vPortFree(void *block);

int main(void) {
    void *block = pvPortCalloc(4, 25);
    pvPortMalloc(9000);
    vPortFree(block);
}
#else
int main(void) {
    void *first = malloc(100), *second = calloc(2, 100), *aligned;
    printf("sensor 3: ");
    free(first);
    free(NULL);
    second = realloc(second, 400);
    if (malloc(SIZE_MAX) || posix_memalign(&aligned, 64, 10)) return 1;
    free(second);
}
#endif
