"""The exceptions for a user's mistake, and the warnings and notices that a user should see."""

import importlib
import inspect
import warnings
from types import ModuleType

from fastsim._base.text import one_line

_OURS = ("fastsim.", "functools", "contextlib")  # the last two for cached properties and contexts


class InputError(ValueError):
    """Input that fastsim cannot use. The message is one line and names the cause."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(one_line(each) if isinstance(each, str) else each for each in args))


class TooLargeError(InputError, MemoryError):
    """A size past a stated limit or the machine's memory, refused before allocating."""


class ConvergenceError(InputError, RuntimeError):
    """A stack whose multiple reflections could not be summed."""


NOT_CONVERGED = (
    "the stack's reflections did not converge: it adds power (see hop_gains(), and widen the gaps "
    'or use propagation="angular") or traps it (raise return_loss_db or loss_db)'
)


class MissingExtraError(ImportError):
    """An optional package is absent. The message gives the install command."""


class ModelWarning(UserWarning):
    """A result that follows the model, where the model or its units are probably not as meant."""


class Notice(UserWarning):
    """A warning in Python, and a plain line of the command's output."""


def notify(line: str) -> None:
    warnings.warn(line, Notice, stacklevel=3)


def warn_of_model(note: str) -> None:
    """A `ModelWarning` at the nearest line outside fastsim, however deep its cause was found."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_OURS):
        level, frame = level + 1, frame.f_back
    warnings.warn(note, ModelWarning, stacklevel=level)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional package, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs the package '{module}' ({error}); "
            f'from the fastsim checkout, run: pip install ".[{extra}]"'
        ) from error
