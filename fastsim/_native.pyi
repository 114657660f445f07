from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from numpy.typing import NDArray

# Dataclasses of the packages that import this module. The kernels read their attributes.
_Descent: TypeAlias = Any
_Form: TypeAlias = Any
_Problem: TypeAlias = Any
_Surrogate: TypeAlias = Any
_Table: TypeAlias = Any

def instruction_sets() -> list[str]: ...
def share_power(links: NDArray[Any], sharing: str, powers: NDArray[Any]) -> None: ...
def stoppable(work: Callable[[], Any], check: Callable[[], object]) -> Any: ...

class Cascade:
    @property
    def size(self) -> int: ...
    @property
    def inputs(self) -> int: ...
    @property
    def outputs(self) -> int: ...
    @property
    def atoms_in_lanes(self) -> bool: ...
    def __init__(
        self,
        forms: list[_Form],
        companions: list[tuple[int, int]],
        routes: list[list[tuple[int, int, float]]],
        atom_gains: NDArray[Any] | None,
        reflectors: list[list[Any]],
        paths: int,
        name: str,
        single: bool,
        atoms_in_lanes: bool,
    ) -> None: ...

class Solver:
    def __init__(
        self, cascade: Cascade, problem: _Problem, table: _Table, threads: int
    ) -> None: ...
    @property
    def busy_threads(self) -> int: ...
    def surrogate(self, surrogate: _Surrogate) -> None: ...
    def anneal(
        self,
        indices: NDArray[Any],
        states: NDArray[Any],
        temperatures: NDArray[Any],
        history: NDArray[Any],
        *,
        seed: int,
        frozen: NDArray[Any] | None,
    ) -> None: ...
    def evaluate(
        self,
        phases: NDArray[Any],
        loss: NDArray[Any],
        *,
        quantized: bool,
        gradient: NDArray[Any] | None = None,
    ) -> None: ...
    def descend(
        self,
        descent: _Descent,
        schedule: NDArray[Any],
        state: Mapping[str, NDArray[Any]],
        history: NDArray[Any],
        *,
        first_step: int,
        seed: int,
    ) -> int: ...
    def refine(
        self,
        state: Mapping[str, NDArray[Any]],
        history: NDArray[Any],
        *,
        memory: int,
        tolerance: float,
        free_share: float = 1,
        order: tuple[float, float] = (0, 0),
    ) -> int: ...

class Propagator:
    def __init__(self, cascade: Cascade, threads: int) -> None: ...
    def run(
        self,
        layers: NDArray[Any],
        *,
        transposed: bool,
        inputs: NDArray[Any] | None = None,
        outputs: NDArray[Any] | None = None,
        arrivals: NDArray[Any] | None = None,
    ) -> None: ...

class Plan:
    def __init__(self, cascade: Cascade, problem: _Problem | None, threads: int) -> None: ...
    @property
    def address(self) -> int: ...
    @property
    def capsule(self) -> object: ...
    @property
    def flops(self) -> float: ...
    @property
    def forward_sweeps(self) -> int: ...
    def share_threads(self, parallel: int, threads: int) -> None: ...
    def loss(
        self, phases: NDArray[Any], loss: NDArray[Any], gradient: NDArray[Any] | None
    ) -> None: ...
    def propagate(
        self,
        layers: NDArray[Any],
        inputs: NDArray[Any] | None,
        *,
        outputs: NDArray[Any] | None = None,
        cotangent: NDArray[Any] | None = None,
        gradient: NDArray[Any] | None = None,
        input_gradient: NDArray[Any] | None = None,
        keep: bool = True,
        require_finite: bool = True,
    ) -> bool: ...
