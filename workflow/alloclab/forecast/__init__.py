"""From the run that was logged to the runs that were not. docs/forecast.md has the method.

course.py    one run's live bytes over time, and its old blocks
leaks.py     which of those keep being left behind
growth.py    the verdict: steady, growing or unknown
needs.py     the arena that each part of a steady run needs
horizon.py   how long a run to provide for
heap.py      the heap for such a run
outlook.py   all of that for one allocator, as records
"""
