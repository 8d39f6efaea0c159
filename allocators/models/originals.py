"""The originals that have a model, and the algorithm that runs one."""

import importlib
import inspect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from allocators.core.algorithm import NumbaKernel
from allocators.core.files import digest
from allocators.core.instance import Build, Instance
from allocators.core.kernel import Kernel, Params, Requests
from allocators.core.names import MODEL_FAMILY
from allocators.core.sources import imports_from_source, sources_of
from allocators.core.target import Target

LARGEST_ARENA = 2**28  # its table is three times as large, and both must lie below 4 GiB
SMALL_HEAP = 2**18  # where blocks are numbered in 15 bits
LWIP_WIDE_ABOVE = 64_000


class Original(NamedTuple):
    title: str
    setting: str  # what its user sets to the arena's size
    policy: str  # a module beside this one
    align: int
    block: tuple[int, int, int, int]  # header, grain, least_payload and least_rest, as in blocks.py
    more: Mapping[str, int] = {}


ORIGINALS = {
    "zephyr_k_malloc": Original(
        "Zephyr's k_malloc", "CONFIG_HEAP_MEM_POOL_SIZE", "zephyr", 8, (8, 8, 1, 0), {"max_arena": SMALL_HEAP}
    ),
    "zephyr_sys_heap": Original(
        "Zephyr's sys_heap",
        "the size given to sys_heap_init or K_HEAP_DEFINE",
        "zephyr",
        4,
        (4, 8, 1, 4),
        {"max_arena": SMALL_HEAP},
    ),
    "freertos_heap5": Original(
        "FreeRTOS heap_5", "the sum of xSizeInBytes", "address_order", 8, (8, 8, 1, 16), {"end_marker": 8}
    ),
    "freertos_heap2": Original("FreeRTOS heap_2", "configTOTAL_HEAP_SIZE", "heap2", 8, (8, 8, 1, 9)),
    "umm_malloc": Original(
        "umm_malloc", "UMM_MALLOC_CFG_HEAP_SIZE", "umm", 4, (4, 8, 1, 4), {"max_arena": SMALL_HEAP - 8}
    ),
    "lwip_mem": Original(
        "lwIP's mem_malloc", "MEM_SIZE", "address_order", 4, (8, 4, 12, 12), {"wide_above": LWIP_WIDE_ABOVE}
    ),
    "threadx_byte_pool": Original(
        "a ThreadX byte pool", "the pool_size of tx_byte_pool_create", "threadx", 4, (8, 4, 1, 12)
    ),
    "esp_idf_multi_heap": Original(
        "ESP-IDF's multi_heap", "the size given to multi_heap_register", "esp_idf", 4, (4, 4, 12, 12)
    ),
    "newlib_nano_3": Original(
        "newlib-nano 3", "the bytes that _sbrk will give", "newlib", 8, (8, 4, 1, 4), {"is_old": 1}
    ),
    "newlib_nano_4": Original(
        "newlib-nano 4", "the bytes that _sbrk will give", "newlib", 8, (8, 4, 1, 4), {"is_old": 0}
    ),
    "rust_llff": Original(
        "Rust's linked_list_allocator",
        "the size given to Heap::init",
        "address_order",
        4,
        (0, 4, 8, 8),
        {"refused_rest": 4},
    ),
}

# Where these put a block depends on the heap's size only when they come to its end.
FIRST_FITS = {"freertos_heap4"} | {
    name for name, each in ORIGINALS.items() if each.policy in ("address_order", "threadx")
}


class _ModelInstance(Instance):
    def control_bytes_for(self, arena_bytes: int) -> int:
        """The original's, not the model's table. Only lwIP's array is larger than its setting, by two headers and 3."""
        return (19 + 8 * (arena_bytes > LWIP_WIDE_ABOVE)) * (self.build.name == "lwip_mem")


class _ModelBuild(Build):
    def open(self, arena_bytes: int) -> Instance:
        return _ModelInstance(self, arena_bytes)


@dataclass(frozen=True, kw_only=True)
class Model(NumbaKernel):
    """Its layout is the original's on a 32-bit chip, whatever the target."""

    original: Original

    def version(self, params: Params) -> str:
        return digest(self.content, Path(__file__))

    def code_lines(self) -> None:  # type: ignore[override]
        return None

    def constants(self, params: Params, requests: Requests, target: Target | None = None) -> dict[str, Any]:
        own = self.original
        layout = dict(zip(("header", "grain", "least_payload", "least_rest"), own.block, strict=True))
        limits = {"align": own.align, "max_arena": LARGEST_ARENA, "arena_align": 8, "extra_bytes": 0}
        return super().constants(params, requests, Target(None, 4, own.align)) | layout | limits | dict(own.more)

    def _build(self, constants: dict[str, Any], timed: bool, roles: set[str]) -> Build:
        """Steps are counted only to hold it to its budget."""
        return _ModelBuild(**vars(replace(super()._build(constants, timed, roles), counters=())))


def model_of(name: str) -> Model:
    original = ORIGINALS[name]
    with imports_from_source(Path(__file__).parent):
        policy = importlib.import_module(f"allocators.models.{original.policy}")
    sources, largest = sources_of(Path(inspect.getfile(policy))), original.more.get("max_arena", LARGEST_ARENA)
    return Model(
        name=name,
        description=f"A model of where {original.title} places blocks.\n\n{inspect.getdoc(policy)}",
        params=Params,
        family=MODEL_FAMILY,
        limits=f"placement only, on a 32-bit chip; arenas up to {largest:,} bytes",
        kernel=Kernel(policy.ROUTINES),
        sources=tuple(sources),
        content=digest(sources),
        original=original,
    )
