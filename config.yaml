# Every file in traces/ is replayed through every allocator here. docs/config.md explains each key.

# The word size and alignment that every allocator is laid out for: host, cortex-m0, cortex-m4, rv32,
# or a layout such as {word: 4, align: 4}. With `pip install 'alloclab[mcu]'`, a processor's instructions are counted too.
target: host

# Settings for single traces: a target of its own, limits, and how its file is read.
traces:
  lua: {target: cortex-m4}

# The traces of one program get one recommendation and one heap.
# programs:
#   firmware: [boot, soak_*]

# How long a run the heap to ship is for: so many times the trace or, with time stamps, a time such as 30d.
# horizon: 100x

# The advice keeps within these. A worst call is in instructions.
# limits: {heap: 48KiB, worst_call: 400, flash: 2KiB}

# `alloclab list` shows the algorithms and their parameters. Files dropped into allocators/ join this list.
allocators:
  first_fit:
  next_fit:
  best_fit:
  worst_fit:
  lazy_split_fit:
  max_guard_fit:
  adaptive_guard_fit:
  freertos_heap4:
  compacting_first_fit:
  compacting_best_fit:
  partial_compacting_fit:
  first_fit_tree:
  best_fit_tree:
  segregated_storage:
  segregated_best_fit:
  tlsf:
  half_fit:
  buddy:
  weighted_buddy:
  fibonacci_buddy:
  power_of_two:
  mckusick_karels:
  slab:
  fixed_partition:
  hybrid:
  glibc:
  jemalloc: # these three are skipped where they are not installed
  mimalloc:
  tcmalloc:
  mmap:
  # lifo_fit: {algorithm: first_fit, order: lifo}     # one algorithm again, under a name of your own
  # coarse: {algorithm: tlsf, sl_bits: [1, 2, 3]}     # a list is a sweep
  # mine: {algorithm: path/to/my_allocator.c}

# Synthetic traces, seeded.
generators:
  fill: {shape: fill, skip: 100000} # the fill experiment: 100,000 allocs of rand() % 128 + 1 bytes
  steady:
    allocs: 10000
    sizes: {distribution: uniform, min: 64, max: 4096}
    lifetimes: {distribution: exponential, mean: 500}

# Arena sizes by trace. Any other trace gets a roomy arena, derived from its peak.
arenas:
  fill: 4MiB

# The image that gives names to the callers in your logs.
# elf: build/firmware.elf

# `snakemake --cores 8 studies` puts published results and claims to the test. This does so on every run.
studies: false
