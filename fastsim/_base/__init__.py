"""What every level needs: errors, checks, atomic writes, the machine's limits and the platform."""

# ruff: noqa: F401 (what is imported here is what the package offers)
from fastsim._base import checks, machine, platform
from fastsim._base.blas import one_blas_thread
from fastsim._base.checks import Complexes, Integers, Reals
from fastsim._base.errors import (
    NOT_CONVERGED,
    ConvergenceError,
    InputError,
    MissingExtraError,
    ModelWarning,
    Notice,
    TooLargeError,
    import_extra,
    notify,
    warn_of_model,
)
from fastsim._base.machine import default_threads, instruction_sets, require_memory
from fastsim._base.numerals import number, percent, plain_number, ratio
from fastsim._base.text import listed, one_line, quoted
from fastsim._base.work import Work
from fastsim._base.writes import (
    FilePath,
    WriteError,
    as_path,
    atomic_write,
    is_unfinished,
    remove_unfinished,
    require_absent,
    unfinished_name,
    writing,
)
