"""A compute engine for stacked intelligent metasurfaces."""

from fastsim._errors import InputError, MissingExtraError, TooLargeError
from fastsim._version import __version__

__all__ = ["InputError", "MissingExtraError", "TooLargeError", "__version__"]
