/* The logger's options for a board with no RTOS. */
#ifdef WITH_CLOCK
extern volatile unsigned milliseconds;
#define ALLOCLAB_TIME() milliseconds
#define ALLOCLAB_TICK_RATE 1000
#endif

#ifdef WITH_LOCK
static volatile unsigned locks;
#define ALLOCLAB_LOCK() do { __asm__ volatile("cpsid i" ::: "memory"); locks++; } while (0)
#define ALLOCLAB_UNLOCK() do { if (!--locks) __asm__ volatile("cpsie i" ::: "memory"); } while (0)
#endif
