// Input for the large compiler trace: a standard header, and one routine compiled for several parameters.
#include <map>

struct Item {
    Item *next;
    int key, count;
    double weight;
    char name[16];
};

void report(const char *name, long total);

template <int N> long tally(Item *items, int *table, int length) {
    long total = N;
    for (Item *item = items; item; item = item->next)
        switch (item->key % (N % 5 + 3)) {
        case 0:
            for (int at = 0; at < length; at++) total += table[at] * (item->count + N);
            break;
        case 1:
            if (item->weight > N + 0.5) report(item->name, total);
            break;
        default:
            table[item->key % length] += item->name[N % 16];
        }
    return total;
}

using Tally = long (*)(Item *, int *, int);

template <int... N> std::map<int, Tally> tallies(std::integer_sequence<int, N...>) { return {{N, tally<N>}...}; }

std::map<int, Tally> all_tallies() { return tallies(std::make_integer_sequence<int, 20>{}); }
