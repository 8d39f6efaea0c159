/* One thread makes messages and another frees them, through a queue that is always about half full. */
#include <pthread.h>
#include <semaphore.h>
#include <stdlib.h>
#include <string.h>

enum { MESSAGES = 300000, QUEUE = 20000 };
static void *queue[QUEUE];
static sem_t room, due;

static void *produce(void *unused) {
    unsigned seed = 1;
    for (int i = 0; i < MESSAGES; i++) {
        size_t size = 64 + (size_t)rand_r(&seed) % 2000;
        sem_wait(&room);
        queue[i % QUEUE] = memset(malloc(size), 1, size);
        if (i >= QUEUE / 2) sem_post(&due);
    }
    for (int i = 0; i < QUEUE / 2; i++) sem_post(&due);
    return NULL;
}

static void *consume(void *unused) {
    for (int i = 0; i < MESSAGES; i++) {
        sem_wait(&due);
        free(queue[i % QUEUE]);
        sem_post(&room);
    }
    return NULL;
}

int main(void) {
    pthread_t producer, consumer;
    sem_init(&room, 0, QUEUE / 2 + 100), sem_init(&due, 0, 0);
    pthread_create(&producer, NULL, produce, NULL), pthread_create(&consumer, NULL, consume, NULL);
    pthread_join(producer, NULL), pthread_join(consumer, NULL);
}
