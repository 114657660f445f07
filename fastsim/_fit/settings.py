"""The options of a fit, and their limits."""

from dataclasses import dataclass

METHODS = ("auto", "qat", "pgd")
MAX_ITERATIONS = 10**7
MAX_EFFORT = 1000


@dataclass(frozen=True)
class Settings:
    """The options of `fit`, already checked."""

    method: str = "auto"
    seed: int = 0
    effort: float = 1.0
    iterations: int | None = None
    tolerance: float = 1e-4
    restarts: int | None = None
    efficiency_weight: float = 0.0
    single: bool = False
    threads: int | None = None
