/* Each call is printed at once, as a line. */

enum { MOST_WAITING = 4, LINES_PER_CLOCK = 64 };

static char line[112]; /* static, to spare small stacks; the lock guards it */
static uint32_t next_number;

static void lose_call(void) { next_number++; }

static char *put_number(char *end, uintptr_t value, unsigned base) {
    uintptr_t rest = value;
    char *digit = put_text(end, base == 16 ? ",0x" : ",");
    do digit++;
    while (rest /= base);
    end = digit;
    do *--digit = "0123456789abcdef"[value % base];
    while (value /= base);
    return end;
}

#ifdef ALLOCLAB_TIME
static log_ticks counted_until;
static uint32_t ticks_printing, ticks_in_all;
static int has_printed;

/* The ticks up to the first count after a line are that line's: FreeRTOS holds them back while the lock is held. */
static void count_ticks(int will_print) {
    log_ticks now = (log_ticks)(ALLOCLAB_TIME()), passed = (log_ticks)(now - counted_until);
    counted_until = now;
    ticks_in_all += (uint32_t)passed;
    if (has_printed) ticks_printing += (uint32_t)passed;
    has_printed = will_print;
}
#endif

static void print(const struct call *call, uint32_t number) {
#ifdef ALLOCLAB_TIME
    count_ticks(1);
    if (number % LINES_PER_CLOCK == LINES_PER_CLOCK - 1) {
        char *end = put_number(put_text(line, "alloclab,clock"), ticks_printing, 10);
        write_line(line, put_number(end, ticks_in_all, 10));
        ticks_printing = ticks_in_all = 0;
    }
#endif
    char *end = put_number(put_text(line, "alloclab"), number, 10);
    if (TWO_HEAPS) end = put_number(end, (uintptr_t)call->heap + 1, 10);
    end = put_text(end, call->op == ALLOC ? ",alloc" : call->op == FREE ? ",free" : ",realloc");
    end = put_number(end, call->op == ALLOC ? call->result : call->block, 16);
    if (call->op != FREE) end = put_number(end, call->size, 10);
    if (call->op == REALLOC) end = put_number(end, call->result, 16);
    if (call->align) end = put_number(end, call->align, 10);
    write_line(line, end);
}

/* The output function may allocate. Its calls wait their turn, and any too many leave a gap in the numbers. */
static void report(const struct call *call) {
    static struct call waiting[MOST_WAITING];
    static uint32_t numbers[MOST_WAITING];
    static volatile unsigned count;
    uint32_t number = next_number++;
    if (count == MOST_WAITING) return;
    waiting[count] = *call;
    numbers[count] = number;
    count = count + 1;
    if (count > 1) return;
    for (unsigned i = 0; i < count; i++) print(&waiting[i], numbers[i]);
    count = 0;
}
