// A known history over three threads that take turns. Sizes from 200,000 up tell it from the runtime's own calls.
// Compile without optimisation, which would remove calls.
#include <cstdlib>
#include <new>
#include <thread>

struct Plain {
    char bytes[200001];
};
struct alignas(256) Aligned {
    char bytes[204800];
};

int main() {
    Plain *plain = new Plain;
    void *growing = std::malloc(200002);
    char *array = nullptr;
    Aligned *aligned = nullptr;
    void *zeroed = nullptr, *page = nullptr;

    std::thread([&] {
        array = new char[200003];
        growing = std::realloc(growing, 900004);
        delete plain;
        aligned = new Aligned;
    }).join();
    std::thread([&] {
        zeroed = std::calloc(5, 40001);
        delete[] array;
        if (posix_memalign(&page, 4096, 200006) != 0) std::abort();
        growing = std::realloc(growing, 200007);
        delete aligned;
    }).join();

    char *quiet = new (std::nothrow) char[200008];
    std::free(zeroed);
    std::free(growing);
    std::free(page);
    delete[] quiet;
}
