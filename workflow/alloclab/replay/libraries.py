"""The compiled driver, built on first use."""

from allocators.core.native import Library, module_library


def timed() -> Library:
    return module_library("alloclab.replay.driver.timed")


def untimed() -> Library:
    return module_library("alloclab.replay.driver.untimed")


def saturated() -> Library:
    return module_library("alloclab.replay.driver.saturated")


def compile_all() -> None:
    for library in (timed, untimed, saturated):
        library()
