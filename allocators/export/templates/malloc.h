{% if legacy %}
#if defined(__has_include) && !defined({{ macro }}NO_LIBC)
#if __has_include(<errno.h>)
#include <errno.h>
#endif
#endif
#ifdef ENOMEM
#define ERROR_NUMBER errno
#else
enum { ENOMEM = 12, EINVAL = 22 };
static int ERROR_NUMBER; /* there is no C library to tell */
#endif
{% else %}
#include <errno.h>
{% endif %}
{% if newlib %}
{% if legacy %}
#if defined(__NEWLIB__) && !defined(__PICOLIBC__) && !defined(__CYGWIN__) && !defined({{ macro }}NO_LIBC)
#define ON_NEWLIB
{% endif %}
#include <malloc.h>
#include <stdio.h>
{% if form.checked %}
#include <stdlib.h>
{% endif %}
{% if not legacy %}
#if !defined(__NEWLIB__) || defined(__PICOLIBC__)
#error "This heap replaces newlib's, and this C library is another. Export it without --as."
#endif
{% endif %}
#ifndef {{ macro }}LOCK
#define {{ macro }}LOCK() __malloc_lock(_REENT)
#define {{ macro }}UNLOCK() __malloc_unlock(_REENT)
#endif
{% endif %}
{% if posix %}
{% if legacy %}
#elif defined(__linux__) && !defined({{ macro }}NO_LIBC)
#define ON_LINUX
{% endif %}
#include <malloc.h>
#include <pthread.h>
#include <stdio.h>
{% if not legacy %}
#include <stdlib.h>
#include <sys/mman.h>
{% endif %}
#include <unistd.h>

#ifndef {{ macro }}LOCK
#define {{ macro }}LOCK() (void)(is_forking || pthread_mutex_lock(&heap_mutex))
#define {{ macro }}UNLOCK() (void)(is_forking || pthread_mutex_unlock(&heap_mutex))

/* A fork holds the lock, so that the child's heap is whole. Other handlers of that fork may still allocate. */
static pthread_mutex_t heap_mutex = PTHREAD_MUTEX_INITIALIZER;
static __thread int is_forking __attribute__((tls_model("initial-exec")));

static void before_fork(void) { pthread_mutex_lock(&heap_mutex), is_forking = 1; }
static void after_fork(void) { is_forking = 0, pthread_mutex_unlock(&heap_mutex); }
__attribute__((constructor)) static void watch_forks(void) { pthread_atfork(before_fork, after_fork, after_fork); }
#endif
{% endif %}
{% if legacy %}
#endif
{% endif %}

/* The C library and the compiler call these, unseen by link-time optimisation, which would drop them. */
#ifdef __GNUC__
#define KEPT __attribute__((used, noinline, visibility("default")))
#else
#define KEPT
#endif
