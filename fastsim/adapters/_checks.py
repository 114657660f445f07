"""What the adapters of all libraries ask of their arguments."""

from fastsim._base import InputError
from fastsim._stack import Stack


def require_stack(stack: object) -> None:
    if not isinstance(stack, Stack):
        raise InputError(f"stack must be a fastsim.Stack, not {type(stack).__name__}")
