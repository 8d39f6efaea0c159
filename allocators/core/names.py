"""Which allocators exist, without importing any."""

import re
from pathlib import Path

KERNELS = (
    "first_fit",
    "next_fit",
    "best_fit",
    "worst_fit",
    "lazy_split_fit",
    "max_guard_fit",
    "adaptive_guard_fit",
    "freertos_heap4",
    "compacting_first_fit",
    "compacting_best_fit",
    "partial_compacting_fit",
    "first_fit_tree",
    "best_fit_tree",
    "segregated_storage",
    "segregated_best_fit",
    "tlsf",
    "half_fit",
    "buddy",
    "weighted_buddy",
    "fibonacci_buddy",
    "power_of_two",
    "mckusick_karels",
    "slab",
    "fixed_partition",
    "hybrid",
)
# Of the allocators that devices have. They run only when they are named, or recognised in a log.
MODELS = (
    "zephyr_k_malloc",
    "zephyr_sys_heap",
    "freertos_heap5",
    "freertos_heap2",
    "umm_malloc",
    "lwip_mem",
    "threadx_byte_pool",
    "esp_idf_multi_heap",
    "newlib_nano_3",
    "newlib_nano_4",
    "rust_llff",
)
MODEL_FAMILY = "device model"
BASELINES = ("glibc", "jemalloc", "mimalloc", "tcmalloc", "mmap")
USER_FOLDER = Path("allocators")


def is_allocator_file(path: Path) -> bool:
    return re.search(r"\.(py|c|so(\.\d+)*)$", path.name) is not None


def user_files() -> dict[str, list[Path]]:
    """The files dropped into ./allocators, by name. One that starts with _ is a helper, not an allocator."""
    is_checkout = (USER_FOLDER / "core" / "names.py").exists()
    ours = {f"{name}.py" for name in (*KERNELS, "mmap_per_request") if is_checkout}
    found: dict[str, list[Path]] = {}
    for path in sorted(USER_FOLDER.glob("[!_.]*")):
        if is_allocator_file(path) and path.is_file() and path.name not in ours:
            stem = path.name.split(".")[0]
            # A built-in keeps its name, so that one allocator is never taken for another.
            found.setdefault(path.name if stem in KERNELS + MODELS + BASELINES else stem, []).append(path)
    return found
