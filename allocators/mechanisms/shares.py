"""A share of a size, with no floating point and no overflow."""

from fractions import Fraction

from allocators.core.machine import inline, setting

share_numerator = setting("share_numerator")
share_denominator = setting("share_denominator")


def share_constants(share: float, word: int) -> dict[str, int]:
    """For a share from 0 to 1, taken to the nearest millionth. The square of its denominator must fit a word."""
    fraction = Fraction(round(share * 10**6), 10**6).limit_denominator(1 << 4 * word)
    return {"share_numerator": fraction.numerator, "share_denominator": fraction.denominator}


@inline
def share_of(size: int) -> int:
    """The share of `size`, rounded down."""
    whole, rest = size // share_denominator(), size % share_denominator()
    return whole * share_numerator() + rest * share_numerator() // share_denominator()
