"""What a trace may not exceed. docs/traces.md lists these."""

MAX_SIZE = 2**40
MAX_ALIGN = 2**30
MAX_TOTAL_BYTES = 2**62  # keeps every sum inside a signed 64-bit integer
MAX_EVENTS = 2**32 - 1  # also lines and rows: a live block remembers both in 32 bits
MAX_LIVE_BLOCKS = 2**27
MAX_ALLOCS = 10**9  # of a generator
MAX_LIFETIME_ROWS = 5_000_000  # a lifetime table is sorted in memory
MAX_PROFILE_EVENTS = 20_000_000  # so are the memory events of a PyTorch profile or snapshot
MAX_SITES = 2**20  # different stacks, and as many tasks
MAX_MARKS = 100_000  # failed requests that `convert` keeps

MAX_LINE_BYTES = 2**20
MAX_TEXT_BYTES = 2**36  # after decompression
MAX_BYTES_WITHOUT_EVENT = 2**26  # stops a decompression bomb long before MAX_TEXT_BYTES
MAX_UNPACKED_BYTES = 2**31  # compressed Parquet and memray files are unpacked to a temporary file
MAX_PICKLE_BYTES = 2**30
MAX_SMALL_TEXT_BYTES = 2**22  # files that are read whole, such as config.yaml


def binary_size(size: int) -> str:
    """A limit as people say it: 1 MiB."""
    power = min((size.bit_length() - 1) // 10, 6)
    return f"{size / 1024**power:g} {('bytes', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB', 'EiB')[power]}"
