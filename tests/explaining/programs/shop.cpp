// Every block's size and owner can be read from this file. The peak is while `receipt` is live.
#include <cstdlib>
#include <cstring>
#include <thread>
#include <vector>

#define APART __attribute__((noinline))
#ifndef SHELVES
#define SHELVES 300
#endif

void *volatile kept;
void *shelves[SHELVES];

APART void *checked_alloc(size_t size) {
    void *block = malloc(size);
    if (!block) abort();
    return block;
}

APART void *grab(size_t size) {
    void *block = malloc(size); // site: grab
    if (!block) abort();
    return block;
}

namespace shop {
struct Stock {
    APART void fill() {
        for (void *&shelf : shelves) shelf = new char[1000]; // site: fill
    }
};

template <class Item> APART void list(std::vector<Item> &items) {
    items.resize(20000); // site: list
    kept = items.data();
}
} // namespace shop

static inline __attribute__((always_inline)) void label(const char *text) {
    kept = strdup(text); // site: label
}

APART void serve(int customer) {
    static const char *volatile text = "twenty-three characters";
    free(kept = checked_alloc(64)); // site: serve
    if (customer % 20 == 0) label(text);
}

APART void *extend(void *ledger) {
    return kept = realloc(ledger, 90000); // site: extend
}

APART void deliver() {
    kept = checked_alloc(5000); // site: deliver
}

int main() {
    std::thread(deliver).join();
    kept = grab(700); // site: grabbed
    for (int customer = 0; customer < 3000; customer++) {
        serve(customer);
        if (customer != 109) continue;
        void *ledger = extend(calloc(10, 10)); // site: ledger
        shop::Stock().fill();
        std::vector<long long> items;
        shop::list(items);
        void *receipt = kept = aligned_alloc(64, 40000); // site: receipt
        free(receipt);
        for (void *shelf : shelves) delete[] static_cast<char *>(shelf);
        free(ledger);
    }
}
