"""Lines that a user should see while the work goes on."""

import warnings


class Notice(UserWarning):
    """A warning in Python, and a plain line of the command's output."""


def notify(line: str) -> None:
    warnings.warn(line, Notice, stacklevel=3)
