/*
 * Runs a SQLite workload with all its memory from an exported heap, and prints its answer and the requests that failed.
 *
 *     database HEAP_BYTES [TRACE.csv]
 */
#include <sqlite3.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "heap.h"

static const char WORKLOAD[] =
    "CREATE TABLE orders (id INTEGER PRIMARY KEY, customer TEXT, cents INTEGER);"
    "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 3000)"
    "  INSERT INTO orders SELECT i, printf('customer %d', i * 7919 % 211), i FROM n;"
    "CREATE INDEX by_customer ON orders (customer);"
    "DELETE FROM orders WHERE id % 3 = 0;"
    "SELECT count(*), sum(total) FROM"
    "  (SELECT sum(cents) AS total, group_concat(id) AS ids FROM orders GROUP BY customer ORDER BY ids);";

/* SQLite asks for the size of a block, so each starts with that and its name in the trace. */
typedef struct {
    int size, name;
} Prefix;

static void *heap;
static FILE *trace;
static int names, failures;

static void *resize(void *block, int size)
{
    size_t bytes = sizeof(Prefix) + (size_t)size;
    Prefix *prefix = block ? allocator_realloc(heap, (Prefix *)block - 1, bytes) : allocator_alloc(heap, bytes);
    if (prefix == NULL) {
        failures++;
        return NULL;
    }
    *prefix = (Prefix){size, block ? prefix->name : names++};
    fprintf(trace, "%s,%d,%zu\n", block ? "realloc" : "alloc", prefix->name, bytes);
    return prefix + 1;
}

static void release(void *block)
{
    fprintf(trace, "free,%d,\n", ((Prefix *)block)[-1].name);
    allocator_free(heap, (Prefix *)block - 1);
}

static void *take(int size) { return resize(NULL, size); }
static int size_of(void *block) { return ((Prefix *)block)[-1].size; }
static int rounded(int size) { return (size + 7) & ~7; }
static int start(void *unused) { (void)unused; return SQLITE_OK; }
static void stop(void *unused) { (void)unused; }

static int print_row(void *unused, int count, char **values, char **columns)
{
    (void)unused, (void)count, (void)columns;
    printf("%s customers, %s cents, ", values[0], values[1]);
    return 0;
}

int main(int count, char **arguments)
{
    size_t bytes = strtoul(arguments[1], NULL, 10);
    heap = allocator_create(memset(malloc(bytes), 0xA5, bytes), bytes);
    trace = fopen(count > 2 ? arguments[2] : "/dev/null", "w");
    fputs("op,id,size\n", trace);

    sqlite3_mem_methods methods = {take, release, resize, size_of, rounded, start, stop, NULL};
    sqlite3 *database;
    sqlite3_config(SQLITE_CONFIG_MALLOC, &methods);
    sqlite3_open(":memory:", &database);
    sqlite3_exec(database, WORKLOAD, print_row, NULL, NULL);
    sqlite3_close(database);
    printf("%d failed\n", failures);
    return fclose(trace) != 0 || allocator_check(heap) != NULL;
}
