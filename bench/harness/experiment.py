"""What an experiment is: cases to run, and the sections of the page that show them."""
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from harness.measure import Case, Grid

T = TypeVar("T")


@dataclass(frozen=True)
class Size:
    cores: int
    seconds: float  # Of an ordinary measurement. Each experiment takes its own multiple.
    quick: bool

    @property
    def rows(self) -> int:
        return 2000 if self.quick else 1_000_000

    def time(self, multiple: float = 1) -> str:
        return f"{max(0.01, multiple * self.seconds):g}"

    def some(self, choices: list[T]) -> list[T]:
        """All of them, or for a quick run the last, which is the most contended."""
        return choices[-1:] if self.quick else choices


@dataclass(frozen=True)
class Experiment:
    name: str
    summary: str
    cases: Callable[[Size], list[Case]]

    # Given where its plot goes, returns Markdown by the name of its mark in docs/performance.md.
    show: Callable[[Grid, Path], dict[str, str]]
