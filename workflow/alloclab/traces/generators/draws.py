"""Sizes and lifetimes drawn from their distributions."""

import numpy as np

from alloclab.traces.generators.spec import Lifetimes, Sizes


def draw_sizes(sizes: Sizes, count: int, random: np.random.Generator) -> np.ndarray:
    match sizes.distribution:
        case "constant":
            return np.full(count, sizes.size)
        case "uniform":
            return random.integers(sizes.min, sizes.max, count, endpoint=True)
        case "weighted":
            weights = np.array(sizes.weights or [1] * len(sizes.values), float)
            return random.choice(sizes.values, count, p=weights / weights.sum())
        case "exponential":
            drawn = random.geometric(1 / sizes.mean, count).astype(float)  # the exponential over whole numbers
        case "lognormal":
            drawn = np.rint(random.lognormal(np.log(sizes.median), sizes.sigma, count))
        case "power_law":
            # The inverse of the distribution function of size^-exponent between min and max + 1.
            span, power, share = (sizes.max + 1) / sizes.min, 1 - sizes.exponent, random.random(count)
            drawn = sizes.min * (span**share if power == 0 else (1 + share * (span**power - 1)) ** (1 / power))
    return drawn.clip(sizes.min, sizes.max).astype(np.int64)


def draw_lifetimes(lifetimes: Lifetimes, blocks: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """How many allocs each of these consecutively numbered blocks lives for."""
    match lifetimes.distribution:
        case "exponential":
            return random.geometric(1 / lifetimes.mean, len(blocks))
        case "uniform":
            return random.integers(lifetimes.min, lifetimes.max, len(blocks), endpoint=True)
        case "fifo":
            return np.full(len(blocks), lifetimes.mean)
        case "lifo":
            depth = 2 * lifetimes.mean - 1  # a stack that fills to this depth and then unwinds
            return depth - blocks % depth
