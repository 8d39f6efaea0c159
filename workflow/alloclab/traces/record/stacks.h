/* Give each distinct call stack a number, and write it once to the spool, after the modules that it runs through.
 *
 * The file is a series of notes, which stacks.py reads. It is written through a shared mapping, as the events are.
 */
#include <link.h>
#include <stddef.h>

#include "unwinding.h"

#pragma weak _r_debug /* glibc has it; musl never unloads a library */

enum { WINDOW_BYTES = 1 << 16 };
enum note { STACK = 1, MODULE };

/* Call all that follows with the log's lock held, unless it says otherwise. */

static inline struct entry *entry_for(struct table *table, uint64_t key) {
    uint64_t index = key * 0x9e3779b97f4a7c15 >> 32;
    while (table->entries[index & table->mask].key != key && table->entries[index & table->mask].key) index++;
    return &table->entries[index & table->mask];
}

static inline uint64_t look_up(struct table *table, uint64_t key) {
    return table->entries ? entry_for(table, key)->value : 0;
}

static void clear(struct table *table) {
    if (table->entries) munmap(table->entries, (table->mask + 1) * sizeof(struct entry));
    *table = (struct table){0};
}

/* With no memory left nothing is kept, and the work is done again. */
static void keep(struct table *table, uint64_t key, uint64_t value) {
    if (2 * table->used >= table->mask) {
        struct table larger = {NULL, 2 * table->mask | 1023, table->used};
        size_t bytes = (larger.mask + 1) * sizeof(struct entry);
        larger.entries = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (larger.entries == MAP_FAILED) return;
        madvise(larger.entries, bytes, MADV_DONTFORK);
        for (struct entry *old = table->entries; old && old <= table->entries + table->mask; old++)
            if (old->key) *entry_for(&larger, old->key) = *old;
        clear(table);
        *table = larger;
    }
    *entry_for(table, key) = (struct entry){key, value};
    table->used++;
}

static int next_window(struct sites *sites) {
    static char blank[WINDOW_BYTES];
    numbered_spool_file(locked_path, "stacks", process->number, 0);
    int file = open_file(locked_path, O_RDWR | O_APPEND | (sites->window ? 0 : O_CREAT));
    if (file < 0) return errno;
    int error = append_bytes(file, blank, sizeof blank, sites->file_bytes + sizeof blank);
    char *window = error ? MAP_FAILED
                         : mmap(NULL, sizeof blank, PROT_READ | PROT_WRITE, MAP_SHARED, file, (off_t)sites->file_bytes);
    if (window == MAP_FAILED && !error) error = errno;
    syscall(SYS_close, file);
    if (error) return error;
    madvise(window, sizeof blank, MADV_DONTFORK);
    if (sites->window) munmap(sites->window, sizeof blank);
    sites->window = window;
    sites->room = sizeof blank;
    sites->file_bytes += sizeof blank;
    return 0;
}

/* A word with the kind and the length, then the bytes. A failure ends the log, as one to write events does. */
static bool write_note(enum note kind, const void *bytes, uint64_t count) {
    struct sites *sites = &process->sites;
    uint64_t needed = 8 + (count + 7) / 8 * 8;
    if (!process->log->write_error && sites->room < needed) process->log->write_error = (uint64_t)next_window(sites);
    if (process->log->write_error) return false;
    uint64_t *note = (uint64_t *)(sites->window + WINDOW_BYTES - sites->room);
    memcpy(note + 1, bytes, count);
    __atomic_store_n(note, count << 8 | kind, __ATOMIC_RELEASE);
    sites->room -= needed;
    return true;
}

static void write_module(struct dl_phdr_info *loaded) {
    static struct {
        uint64_t bias, start, end, id_bytes;
        char id[64], path[2 * PATH_MAX];
    } module;
    module.bias = loaded->dlpi_addr, module.start = UINT64_MAX, module.end = module.id_bytes = 0;
    for (const ElfW(Phdr) *part = loaded->dlpi_phdr; part < loaded->dlpi_phdr + loaded->dlpi_phnum; part++) {
        uintptr_t start = loaded->dlpi_addr + part->p_vaddr, end = start + part->p_memsz;
        uintptr_t pad = part->p_align == 8 ? 7 : 3;
        if (part->p_type == PT_LOAD && start < module.start) module.start = start;
        if (part->p_type == PT_LOAD && end > module.end) module.end = end;
        while (part->p_type == PT_NOTE && start + sizeof(ElfW(Nhdr)) < end) {
            ElfW(Nhdr) *note = (ElfW(Nhdr) *)start;
            uintptr_t content = ((uintptr_t)(note + 1) + note->n_namesz + pad) & ~pad;
            if (note->n_type == NT_GNU_BUILD_ID && !memcmp(note + 1, "GNU", 4) && note->n_descsz <= sizeof module.id)
                memcpy(module.id, (void *)content, module.id_bytes = note->n_descsz);
            start = (content + note->n_descsz + pad) & ~pad;
        }
    }
    const char *name = loaded->dlpi_name;
    long length = 0;
    if (!name[0]) length = syscall(SYS_readlinkat, AT_FDCWD, "/proc/self/exe", module.path, PATH_MAX);
    else if (name[0] != '/' && (length = syscall(SYS_getcwd, module.path, PATH_MAX)) > 0) module.path[length - 1] = '/';
    char *end = stpncpy(module.path + (length > 0 ? length : 0), name, strnlen(name, PATH_MAX));
    write_note(MODULE, &module, (uint64_t)(end - (char *)&module));
}

static int take_if_around(struct dl_phdr_info *loaded, size_t size __attribute__((unused)), void *module) {
    uintptr_t offset = ((struct dl_phdr_info *)module)->dlpi_addr - loaded->dlpi_addr;
    for (const ElfW(Phdr) *part = loaded->dlpi_phdr; part < loaded->dlpi_phdr + loaded->dlpi_phnum; part++)
        if (part->p_type == PT_LOAD && offset - part->p_vaddr < part->p_memsz)
            return memcpy(module, loaded, offsetof(struct dl_phdr_info, dlpi_adds)), true;
    return false;
}

/* Without the lock. `module` comes with an address in dlpi_addr. */
static bool find_module(struct dl_phdr_info *module) {
#ifdef DLFO_STRUCT_HAS_EH_DBASE /* from glibc 2.35; it does not take the loader's lock, which a fork may leave held */
    struct dl_find_object found;
    if (_dl_find_object((void *)module->dlpi_addr, &found) != 0) return false;
    ElfW(Ehdr) *header = found.dlfo_map_start;
    if (!memcmp(header, ELFMAG, SELFMAG) && header->e_phoff == sizeof *header) {
        module->dlpi_addr = found.dlfo_link_map->l_addr, module->dlpi_name = found.dlfo_link_map->l_name;
        module->dlpi_phdr = (void *)(header + 1), module->dlpi_phnum = header->e_phnum;
        return true;
    }
#endif
    return dl_iterate_phdr(take_if_around, module);
}

/* Where the loader has a lock, it must come before the log's. */
#define UNLOCKED(expression) (unlock_log(), (expression), lock_log())

static void write_modules_of(struct stack *stack) {
    for (uint32_t frame = 0; frame < stack->depth; frame++) {
        struct dl_phdr_info module = {.dlpi_addr = (uintptr_t)stack->returns[frame] - 1};
        uint64_t page = module.dlpi_addr | 4095;
        if (look_up(&process->sites.pages, page)) continue;
        bool found;
        UNLOCKED(found = find_module(&module));
        if (found) write_module(&module);
        keep(&process->sites.pages, page, true);
    }
}

static inline struct rule rule_for(uintptr_t address) {
    union {
        uint64_t bits;
        struct rule rule;
    } found = {look_up(&process->sites.rules, address)};
    if (__builtin_expect(!found.bits, 0)) {
        UNLOCKED(found.rule = read_rule(address));
        keep(&process->sites.rules, address, found.bits);
    }
    return found.rule;
}

/* On each free. The loader frees its record of a library as it unloads it; other code may then get its addresses. */
static inline void notice_unloading(void) {
    if (!&_r_debug || _r_debug.r_state != RT_DELETE) return;
    int saved_errno = errno;
    clear(&process->sites.rules);
    clear(&process->sites.pages);
    clear(&process->sites.numbers);
    errno = saved_errno;
}

/* From 1; 0 if the stack could not be written. The lock is let go meanwhile. Stacks are told apart by 64-bit hashes. */
static __attribute__((noinline)) uint32_t site_of_call(void) {
    int saved_errno = errno;
    struct sites *sites = &process->sites;
    struct stack stack;
    if (!HAS_RULES || !walk_by_rules(&stack, __builtin_frame_address(0), rule_for))
        UNLOCKED((stack.depth = 0, _Unwind_Backtrace(add_frame, &stack)));
    uint64_t hash = 0;
    for (uint32_t frame = 0; frame < stack.depth; frame++) {
        hash = (hash ^ stack.returns[frame]) * 0xbf58476d1ce4e5b9;
        hash ^= hash >> 29;
    }
    uint32_t site = (uint32_t)look_up(&sites->numbers, hash);
    if (!site && !process->log->write_error) {
        write_modules_of(&stack);
        if (write_note(STACK, stack.returns, 8 * stack.depth)) keep(&sites->numbers, hash, site = ++sites->count);
    }
    errno = saved_errno;
    return site;
}
