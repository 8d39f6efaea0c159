/* Follow the program into the programs that it starts.
 *
 * Each exec and posix_spawn gets the recorder's two variables back if the caller dropped them, and leaves a mark in
 * the spool. A mark with no log after it is a program that did not load the shim, so a launcher's trace is never taken
 * for that of the static binary it ran. All this may run in a vfork child: it uses the stack and system calls only.
 */
#include <dlfcn.h>
#include <spawn.h>
#include <stdarg.h>

#define PRELOAD_VARIABLE "LD_PRELOAD="

typedef int spawn_function(pid_t *, const char *, const posix_spawn_file_actions_t *, const posix_spawnattr_t *,
                           char *const[], char *const[]);

static struct {
    int (*execve)(const char *, char *const[], char *const[]);
    int (*execvpe)(const char *, char *const[], char *const[]);
    int (*fexecve)(int, char *const[], char *const[]);
    spawn_function *posix_spawn, *posix_spawnp;
} next_launcher;

static const char *shim_path = "";

static void set_up(void);

/* The name to preload. As FOLDER/$PLATFORM/either.so, the loader picks the shim of each program's word size. */
static const char *preload_name(const char *loaded) {
    static char name[PATH_MAX];
    const char *file = strrchr(loaded, '/');
    const char *platform = file ? memrchr(loaded, '/', (size_t)(file - loaded)) : NULL;
    if (!platform || strcmp(file, "/either.so") != 0 || strlen(loaded) + sizeof "$PLATFORM" > sizeof name) return loaded;
    stpcpy(stpcpy(mempcpy(name, loaded, (size_t)(platform - loaded)), "/$PLATFORM"), file);
    return name;
}

static void find_launchers(void) {
    next_launcher.execve = dlsym(RTLD_NEXT, "execve");
    next_launcher.execvpe = dlsym(RTLD_NEXT, "execvpe");
    next_launcher.fexecve = dlsym(RTLD_NEXT, "fexecve");
    next_launcher.posix_spawn = dlsym(RTLD_NEXT, "posix_spawn");
    next_launcher.posix_spawnp = dlsym(RTLD_NEXT, "posix_spawnp");
    Dl_info shim;
    if (dladdr(&shim_path, &shim)) shim_path = preload_name(shim.dli_fname);
}

struct survey {
    size_t entries;
    const char *preloaded;
    bool names_spool;
};

static struct survey survey_environment(char *const given[]) {
    struct survey found = {0, "", false};
    for (; given && given[found.entries]; found.entries++) {
        const char *entry = given[found.entries];
        if (has_prefix(entry, PRELOAD_VARIABLE)) found.preloaded = entry + strlen(PRELOAD_VARIABLE);
        if (has_prefix(entry, SPOOL_VARIABLE)) found.names_spool = true;
    }
    return found;
}

static char *const *complete_environment(char *const given[], struct survey found, char **entries, char *preload) {
    bool names_shim = strstr(found.preloaded, shim_path);
    if (!process || (names_shim && found.names_spool)) return given;
    char **end = entries;
    for (size_t i = 0; i < found.entries; i++)
        if (names_shim || !has_prefix(given[i], PRELOAD_VARIABLE)) *end++ = given[i];
    if (!names_shim) {
        char *rest = stpcpy(stpcpy(preload, PRELOAD_VARIABLE), shim_path);
        if (found.preloaded[0]) stpcpy(stpcpy(rest, ":"), found.preloaded);
        *end++ = preload;
    }
    if (!found.names_spool) *end++ = spool_setting;
    *end = NULL;
    return entries;
}

/* A macro, because the completed environment has to live in the caller's frame. */
#define COMPLETE_ENVIRONMENT(environment)                                                        \
    set_up();                                                                                    \
    struct survey found = survey_environment(environment);                                       \
    char *entries[found.entries + 3];                                                            \
    char preload[sizeof PRELOAD_VARIABLE + strlen(shim_path) + 1 + strlen(found.preloaded)];     \
    environment = complete_environment(environment, found, entries, preload)

static uint64_t logs_so_far(void) { return process ? __atomic_load_n(logs_begun, __ATOMIC_SEQ_CST) : 0; }

/* The mark is a symbolic link to the program's name; a NULL program takes it back. */
static void mark_launch(uint64_t logs_before, pid_t pid, const char *program) {
    if (!process) return;
    int saved_errno = errno;
    char mark[strlen(spool_setting) + 64];
    numbered_spool_file(mark, "launch", logs_before, (uint64_t)pid);
    if (program) syscall(SYS_symlinkat, program, AT_FDCWD, mark);
    else syscall(SYS_unlinkat, AT_FDCWD, mark, 0);
    errno = saved_errno;
}

#define MARKED_EXEC(function, target, program)              \
    COMPLETE_ENVIRONMENT(environment);                      \
    uint64_t logs_before = logs_so_far();                   \
    mark_launch(logs_before, getpid(), program);            \
    next_launcher.function(target, arguments, environment); \
    mark_launch(logs_before, getpid(), NULL);               \
    return -1

int execve(const char *path, char *const arguments[], char *const environment[]) { MARKED_EXEC(execve, path, path); }
int execvpe(const char *name, char *const arguments[], char *const environment[]) { MARKED_EXEC(execvpe, name, name); }
int fexecve(int file, char *const arguments[], char *const environment[]) { MARKED_EXEC(fexecve, file, arguments[0]); }

/* The C library's other forms reach the kernel without passing through the three above. */
int execv(const char *path, char *const arguments[]) { return execve(path, arguments, environ); }
int execvp(const char *name, char *const arguments[]) { return execvpe(name, arguments, environ); }

static int exec_list(__typeof__(execve) *exec, const char *program, const char *first, va_list rest, bool ends_in_env) {
    va_list counting;
    va_copy(counting, rest);
    size_t length = 0;
    for (const char *argument = first; argument; argument = va_arg(counting, const char *)) length++;
    va_end(counting);
    char *arguments[length + 1];
    arguments[0] = (char *)first;
    for (size_t i = 1; i <= length; i++) arguments[i] = va_arg(rest, char *);
    return exec(program, arguments, ends_in_env ? va_arg(rest, char *const *) : environ);
}

#define LIST_EXEC(exec, ends_in_env)                                 \
    va_list rest;                                                    \
    va_start(rest, first);                                           \
    int result = exec_list(exec, program, first, rest, ends_in_env); \
    va_end(rest);                                                    \
    return result

int execl(const char *program, const char *first, ...) { LIST_EXEC(execve, false); }
int execle(const char *program, const char *first, ...) { LIST_EXEC(execve, true); }
int execlp(const char *program, const char *first, ...) { LIST_EXEC(execvpe, false); }

#define MARKED_SPAWN(function)                                                                        \
    int function(pid_t *pid, const char *program, const posix_spawn_file_actions_t *actions,          \
                 const posix_spawnattr_t *settings, char *const arguments[], char *const environment[]) { \
        COMPLETE_ENVIRONMENT(environment);                                                            \
        uint64_t logs_before = logs_so_far();                                                         \
        pid_t child;                                                                                  \
        int error = next_launcher.function(&child, program, actions, settings, arguments, environment); \
        if (error) return error;                                                                      \
        mark_launch(logs_before, child, program);                                                     \
        if (pid) *pid = child;                                                                        \
        return 0;                                                                                     \
    }

MARKED_SPAWN(posix_spawn)
MARKED_SPAWN(posix_spawnp)
