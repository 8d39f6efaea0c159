// A known history, for the tests that run the real tracing tools. Its sizes, 1001 to 1999, set it apart from the
// runtime's own allocations.
#include <mcheck.h>

#include <cstdlib>
#include <new>
#include <thread>

struct Plain { char bytes[1004]; };
struct alignas(64) Aligned { char bytes[1088]; };

int main() {
    mtrace();
    void* volatile grown = malloc(1001);
    void* volatile zeroed = calloc(2, 501);
    grown = realloc(grown, 1999);
    void* volatile aligned = aligned_alloc(256, 1024);
    free(zeroed);
    Plain* volatile plain = new Plain;
    char* volatile array = new (std::nothrow) char[1005];
    Aligned* volatile wide = new Aligned;
    std::thread([&] {
        delete plain;
        zeroed = malloc(1006);
    }).join();
    delete[] array;
    delete wide;
    free(zeroed);
    free(aligned);
    free(grown);
}
