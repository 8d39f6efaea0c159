/* Runs on the host: calls functions of the emulated processor, counts their instructions, and replays events.
   It needs no library. The records are those of bridge.py. */
typedef __INT64_TYPE__ i64;
typedef __UINT64_TYPE__ u64;
typedef __UINT32_TYPE__ u32;
typedef __UINT16_TYPE__ u16;
typedef __UINT8_TYPE__ u8;

enum { ALLOC, FREE, REALLOC };
enum { RUNNING, OVER_BUDGET, FAULTED, HALTED };
enum { NONE = -1 }; /* the count of a call that was not made, and the offset of a block that was not given */
enum { MAY_READ = 1, MAY_WRITE = 2, MAY_EXECUTE = 4, FETCH = 18 }; /* Unicorn's uc_prot and UC_MEM_FETCH */

typedef struct { u64 address; int rights; } Page; /* Unicorn's uc_tlb_entry */
typedef struct { u16 bytes, instructions; } Run; /* straight-line code, as Unicorn last cut it */

typedef struct {
    /* Unicorn, and its numbers for the registers. */
    void *engine;
    int (*start)(void *engine, u64 begin, u64 until, u64 timeout, u64 count);
    int (*stop)(void *engine);
    int (*write_register)(void *engine, int id, const void *value);
    int (*read_register)(void *engine, int id, void *value);
    i64 argument_registers[4], link_register, thumb;
    /* The code. Calls return to its first address. */
    i64 flash_address, flash_bytes;
    const u16 *flash;
    Run *runs;
    /* The allocator: addresses of its functions, 0 for those it lacks. */
    i64 alloc, free, realloc, aligned_alloc, copy;
    i64 takes_context, context, align;
    i64 arena, host_arena;
    i64 handles; /* where a moving allocator's are, or 0 */
    const u32 *host_handles;
    /* What has happened since the last reset. */
    i64 budget, instructions, state, error, last_run;
} Bridge;

static u16 instructions_in(const Bridge *bridge, const u16 *code, u32 bytes) {
    u16 count = 0;
    for (const u16 *end = code + bytes / 2; code < end; count++)
        code += (bridge->thumb ? *code >= 0xE800 : (*code & 3) == 3) ? 2 : 1;
    return count;
}

/* Unicorn's block hook. A run ends at the first branch, so all of it executes, or is skipped by an IT block. */
void count_run(void *engine, u64 address, u32 bytes, Bridge *bridge) {
    u64 offset = address - bridge->flash_address;
    if (offset == 0 || offset + bytes > (u64)bridge->flash_bytes) {
        if (offset == 0) bridge->last_run = address;
        bridge->stop(engine);
        return;
    }
    Run *run = bridge->runs + offset / 2;
    if (run->bytes != bytes) *run = (Run){bytes, instructions_in(bridge, bridge->flash + offset / 2, bytes)};
    bridge->last_run = address;
    bridge->instructions += run->instructions;
    if (bridge->instructions > bridge->budget) {
        bridge->state = OVER_BUDGET;
        bridge->stop(engine);
    }
}

/* Unicorn's hook for a page's rights. It checks every store to an executable page for changed code, 20 times slower. */
_Bool describe_page(void *engine, u64 address, int access, Page *page, const Bridge *bridge) {
    int is_code = access == FETCH || address - bridge->flash_address < (u64)bridge->flash_bytes;
    *page = (Page){address, is_code ? MAY_READ | MAY_WRITE | MAY_EXECUTE : MAY_READ | MAY_WRITE};
    return 1; /* what is not mapped, or not mapped for this, still faults */
}

/* The function's result. After a fault it is 0, and nothing more runs. */
u32 call(Bridge *bridge, u32 function, const u32 *arguments, int count) {
    if (bridge->state != RUNNING) return 0;
    u32 back = bridge->flash_address | bridge->thumb, result = 0;
    for (int index = 0; index < count; index++)
        bridge->write_register(bridge->engine, bridge->argument_registers[index], arguments + index);
    bridge->write_register(bridge->engine, bridge->link_register, &back);
    bridge->last_run = function;
    bridge->error = bridge->start(bridge->engine, function | bridge->thumb, 0, 0, 0);
    if (bridge->state != RUNNING) return 0;
    if (bridge->error || bridge->last_run != bridge->flash_address) bridge->state = bridge->error ? FAULTED : HALTED;
    else bridge->read_register(bridge->engine, bridge->argument_registers[0], &result);
    return result;
}

/* One of the allocator's calls, whose first argument is its context if it has one. */
static u32 invoke(Bridge *bridge, u32 function, int count, u32 first, u32 second, u32 third) {
    u32 arguments[] = {bridge->context, first, second, third};
    return call(bridge, function, arguments + !bridge->takes_context, count + bridge->takes_context);
}

/* The calls as the verifying driver makes them, with the host's addresses for the same bytes.
   After a fault they give a block outside the arena, which stops that driver at once. */

static int too_large(u64 size) { return size >> 32 != 0; }
static u32 to_guest(const Bridge *bridge, i64 block) { return block - bridge->host_arena + bridge->arena; }

static i64 to_host(const Bridge *bridge, u32 block) {
    if (bridge->state != RUNNING) return 1;
    return block ? block - bridge->arena + bridge->host_arena : 0;
}

i64 host_alloc(Bridge *bridge, u64 size) {
    return too_large(size) ? 0 : to_host(bridge, invoke(bridge, bridge->alloc, 1, size, 0, 0));
}

i64 host_aligned_alloc(Bridge *bridge, u64 align, u64 size) {
    return too_large(size | align) ? 0 : to_host(bridge, invoke(bridge, bridge->aligned_alloc, 2, align, size, 0));
}

i64 host_realloc(Bridge *bridge, i64 block, u64 size) {
    return too_large(size) ? 0 : to_host(bridge, invoke(bridge, bridge->realloc, 2, to_guest(bridge, block), size, 0));
}

i64 host_free(Bridge *bridge, i64 block) {
    invoke(bridge, bridge->free, 1, to_guest(bridge, block), 0, 0);
    if (bridge->state != RUNNING) bridge->instructions = bridge->budget + 1; /* that driver's step budget */
    return 0;
}

/* The counting replay. Its fall-backs are those of allocators/core/calls.py, but their copies run emulated. */

typedef struct { i64 size; u32 slot; u8 op, align_log2; } Event;
/* `name` is what the allocator knows a block by: its pointer or, if it moves, its handle. It is 0 for no block. */
typedef struct { u32 name, padding, size; } Block;

static u32 payload_of(const Bridge *bridge, Block block) {
    if (!block.name) return 0;
    return bridge->handles ? bridge->host_handles[(block.name - bridge->handles) / 4] : block.name + block.padding;
}

static Block allocate(Bridge *bridge, u32 handle, u64 size, u64 align) {
    int is_strict = align > (u64)bridge->align, is_padded = is_strict && !bridge->aligned_alloc;
    u64 asked = is_padded ? size + align - bridge->align : size;
    u32 pointer;
    if (too_large(asked | align)) return (Block){0};
    if (bridge->handles) {
        pointer = is_strict ? invoke(bridge, bridge->aligned_alloc, 3, handle, align, size)
                            : invoke(bridge, bridge->alloc, 2, handle, size, 0);
        return (Block){pointer ? handle : 0, 0, size};
    }
    pointer = is_strict && !is_padded ? invoke(bridge, bridge->aligned_alloc, 2, align, size, 0)
                                      : invoke(bridge, bridge->alloc, 1, asked, 0, 0);
    return (Block){pointer, is_padded ? -pointer & (align - 1) : 0, size};
}

/* An alloc or a realloc: the new block, or none with the old one kept. */
static Block request(Bridge *bridge, const Event *event, Block old) {
    u64 size = event->size ? event->size : 1, align = (u64)1 << event->align_log2;
    if (old.name && bridge->realloc && !old.padding && align <= (u64)bridge->align) {
        u32 pointer = too_large(size) ? 0 : invoke(bridge, bridge->realloc, 2, old.name, size, 0);
        return (Block){pointer && bridge->handles ? old.name : pointer, 0, size};
    }
    u32 handle = bridge->handles + 8 * event->slot; /* a slot has two, since a copy needs both blocks at once */
    Block fresh = allocate(bridge, handle == old.name ? handle + 4 : handle, size, align);
    if (old.name && fresh.name) {
        u32 arguments[] = {payload_of(bridge, fresh), payload_of(bridge, old), size < old.size ? size : old.size};
        call(bridge, bridge->copy, arguments, 3);
        invoke(bridge, bridge->free, 1, old.name, 0, 0);
    }
    return fresh;
}

/* Writes each event's instructions and its payload's offset. Gives the number of events done before any stop. */
i64 replay(Bridge *bridge, Block *blocks, const Event *events, i64 count, i64 *instructions, i64 *offsets) {
    for (i64 index = 0; index < count; index++) {
        const Event *event = events + index;
        Block *block = blocks + event->slot;
        i64 before = bridge->instructions;
        offsets[index] = NONE;
        if (event->op != FREE) {
            Block fresh = request(bridge, event, *block);
            if (fresh.name) *block = fresh, offsets[index] = payload_of(bridge, fresh) - bridge->arena;
        } else if (block->name) {
            invoke(bridge, bridge->free, 1, block->name, 0, 0);
            block->name = 0;
        }
        if (bridge->state != RUNNING) return index;
        instructions[index] = bridge->instructions > before ? bridge->instructions - before : NONE;
    }
    return count;
}
