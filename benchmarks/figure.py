"""A measured figure and its target."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str = ""
    at_most: float | None = None
    at_least: float | None = None

    @property
    def missed(self) -> bool:
        return (self.at_most is not None and self.value > self.at_most) or (
            self.at_least is not None and self.value < self.at_least
        )

    def __str__(self) -> str:
        bounds = (("at most", self.at_most), ("at least", self.at_least))
        target = ", ".join(f"{words} {bound:.4g}" for words, bound in bounds if bound is not None)
        verdict = target and f"{target}: {'MISSED' if self.missed else 'met'}"
        return f"  {self.name:<58}{self.value:>9.2f} {self.unit:<11}{verdict}".rstrip()
