/* As much of newlib as a drop-in needs to be counted, for a compiler that has none. */
#ifdef __NEWLIB__
#include_next <malloc.h>
#else
#define __NEWLIB__ 3
#define _REENT _impure_ptr
#define _stderr_r(thread) ((void)(thread), stderr)
extern struct _reent { int _errno; } *_impure_ptr;
struct mallinfo { size_t arena, ordblks, unused[5], uordblks, fordblks, keepcost; };
void __malloc_lock(struct _reent *thread);
void __malloc_unlock(struct _reent *thread);
#endif
