"""What computed a piece of work. Another release or instruction set rounds differently."""

from collections.abc import Iterable

from fastsim._base import listed, machine, notify
from fastsim._version import __version__


def active_instruction_sets() -> str:
    """The kernel builds that a fit may pick. Beside AVX-512, narrow problems take AVX2."""
    allowed = machine.allowed_instruction_sets()
    return "+".join(allowed[: 2 if allowed[0] == "avx512" else 1])


def origin(version: str, instruction_sets: str) -> str:
    return f"fastsim {version} with the instruction set {instruction_sets}"


def own_origin() -> str:
    return origin(__version__, active_instruction_sets())


def notify_if_mixed(origins: Iterable[str]) -> None:
    own = own_origin()
    if others := sorted(set(origins) - {own}):
        notify(
            f"Work that was saved by {listed(others)} is kept. This is {own}, "
            "so the result is no longer bit for bit that of an unbroken run."
        )
