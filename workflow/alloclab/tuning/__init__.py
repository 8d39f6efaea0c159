"""Fitting an allocator's settings to a program's traces.

candidates.py   which settings are worth trying, from the sizes that sizes.py counts
estimates.py    the heap that each needs, quickly, on the builds of adjustable.py
search.py       tries them within a budget, and picks one that is steady on the copies from variation.py
confirming.py   sizes a finalist as `alloclab size` does, and checks it against the limits
tuner.py        all of that in order, and how far the result can be trusted
results.py      the result as records, a config.yaml entry and advice
"""
