/* Walk the stack by the unwind tables that every ELF file carries, so no frame pointers are needed.
 *
 * libgcc reads the tables, at thousands of instructions a frame. On x86-64 what it finds for a return address nearly
 * always fits a `struct rule`, which stacks.h keeps; a stack with any other frame is left to libgcc as a whole.
 */
#include <unwind.h>

enum { DEEPEST = 64 };

struct stack {
    uint32_t depth;
    uint64_t returns[DEEPEST];
};

static _Unwind_Reason_Code add_frame(struct _Unwind_Context *frame, void *into) {
    struct stack *stack = into;
    int was_interrupted;
    uintptr_t address = _Unwind_GetIPInfo(frame, &was_interrupted);
    if (address) stack->returns[stack->depth++] = address + (was_interrupted != 0); /* as if it had made a call */
    return stack->depth < DEEPEST ? _URC_NO_REASON : _URC_END_OF_STACK;
}

/* The caller's stack pointer is `frame_bytes` above rsp or rbp. Its rbp is saved at `rbp_at` from there, unless 0. */
struct rule {
    int32_t frame_bytes;
    int16_t rbp_at;
    uint16_t kind;
};
enum { NOT_LEARNED, FROM_RSP, FROM_RBP, OUTERMOST, IRREGULAR };

#if defined __x86_64__ && defined __LP64__
enum { HAS_RULES = true, RBP = 6, RSP = 7, RETURN_ADDRESS = 16, COLUMNS = 18 };
enum { UNCHANGED, AT_OFFSET, UNDEFINED_FROM = 6 };

/* libgcc has kept this call and its layout as they were before GCC 3. */
struct frame_state {
    void *cfa, *handler;
    long cfa_offset, argument_bytes, offset[COLUMNS];
    unsigned short cfa_register, return_column;
    char saved[COLUMNS];
};
__attribute__((weak)) struct frame_state *__frame_state_for(void *, struct frame_state *);
const void *_Unwind_Find_FDE(void *, void *bases[3]);

static struct rule read_rule(uintptr_t return_address) {
    void *call = (void *)(return_address - 1), *bases[3];
    struct frame_state state;
    if (!_Unwind_Find_FDE(call, bases)) return (struct rule){.kind = OUTERMOST};
    if (!__frame_state_for || !__frame_state_for(call, &state)) return (struct rule){.kind = IRREGULAR};
    if (state.saved[RETURN_ADDRESS] >= UNDEFINED_FROM) return (struct rule){.kind = OUTERMOST};
    struct rule rule = {(int32_t)state.cfa_offset, (int16_t)state.offset[RBP], FROM_RSP + (state.cfa_register == RBP)};
    bool fits = (state.cfa_register == RSP || state.cfa_register == RBP) && rule.frame_bytes == state.cfa_offset &&
                state.saved[RETURN_ADDRESS] == AT_OFFSET && state.offset[RETURN_ADDRESS] == -8 &&
                state.saved[RSP] == UNCHANGED && state.saved[RBP] <= AT_OFFSET && rule.rbp_at == state.offset[RBP];
    return fits ? rule : (struct rule){.kind = IRREGULAR};
}
#else
enum { HAS_RULES = false };
#define read_rule(return_address) ((struct rule){.kind = IRREGULAR})
#endif

/* `frame` holds a saved rbp and a return address. Returns false if the rules do not cover this stack. */
static inline bool walk_by_rules(struct stack *stack, uintptr_t *frame, struct rule rule_for(uintptr_t)) {
    uintptr_t rbp = frame[0], rsp = (uintptr_t)(frame + 2), address = frame[1];
    for (stack->depth = 0; address && stack->depth < DEEPEST; address = ((uintptr_t *)rsp)[-1]) {
        stack->returns[stack->depth++] = address;
        struct rule rule = rule_for(address);
        if (rule.kind >= OUTERMOST) return rule.kind == OUTERMOST;
        uintptr_t above = (rule.kind == FROM_RBP ? rbp : rsp) + (uintptr_t)rule.frame_bytes;
        if (above <= rsp) return false;
        rsp = above;
        if (rule.rbp_at) rbp = *(uintptr_t *)(rsp + (uintptr_t)rule.rbp_at);
    }
    return true;
}
