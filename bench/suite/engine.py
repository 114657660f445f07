"""Time and memory of the kernels, and what the optimisers reach in a fixed number of steps."""

import numpy as np

import fastsim as fs

from .common import DTYPES, SIZES, THREADS, grid, modulator, random_phases


class Sim2Gradient:
    """Loss and gradient over all K slots."""

    param_names = ("size", "dtype", "threads")
    params = grid(SIZES, DTYPES, THREADS)

    def setup(self, size: str, dtype: str, threads: int) -> None:
        stack, target = modulator(size)
        self.plan = stack.plan(target, gain="rows", dtype=dtype, threads=threads)
        self.phases = random_phases(len(target), stack.size)

    def time_value_and_grad(self, *_: object) -> None:
        self.plan.value_and_grad(self.phases)

    def peakmem_value_and_grad(self, *_: object) -> None:
        self.plan.value_and_grad(self.phases)


class OneStack:
    """One unbatched problem, whose fields the threads must share."""

    param_names = ("stack", "dtype", "threads")
    params = grid(["sim1", "15x15"], DTYPES, THREADS)

    def setup(self, name: str, dtype: str, threads: int) -> None:
        plane = fs.Plane.grid
        if name == "sim1":
            stack = fs.Stack(plane(8, 8), [plane(12, 8)] * 7)
            gain = {"gain": "blocks", "blocks": 16}
        else:
            layers = [plane(15, 15, 4 / 9)] * 13
            stack = fs.Stack(plane(4, 4), layers, 12 / 13, probe=plane(4, 4), area=0.25)
            gain = {"gain": "scalar"}
        target = np.exp(1j * random_phases(*stack.shape))
        self.plan = stack.plan(target, dtype=dtype, threads=threads, **gain)
        self.phases = random_phases(stack.size)

    def time_value_and_grad(self, *_: object) -> None:
        self.plan.value_and_grad(self.phases)


class Reflections:
    """One cold loss and gradient on six layers of 16 x 16, without and with a return loss."""

    param_names = ("return_loss_db", "dtype")
    params = grid([10, None], DTYPES)

    def setup(self, return_loss_db: float | None, dtype: str) -> None:
        plane = fs.Plane.grid
        options = {"probe": plane(3, 2, 1.5), "return_loss_db": return_loss_db}
        stack = fs.Stack(plane(8, 8), [plane(16, 16)] * 6, 1.0, **options)
        self.plan = stack.plan(np.exp(1j * random_phases(*stack.shape)), dtype=dtype, threads=1)
        self.phases = random_phases(stack.size)

    def time_value_and_grad(self, *_: object) -> None:
        self.plan.value_and_grad(self.phases)

    def peakmem_value_and_grad(self, *_: object) -> None:
        self.plan.value_and_grad(self.phases)


class FixedBudget:
    """600 steps at 6 bits on eight slots of SIM2."""

    param_names = ("method", "size", "dtype")
    params = grid(["auto", "qat", "pgd"], list(SIZES)[:2], DTYPES)
    number, repeat, rounds, warmup_time = 1, 2, 1, 0

    def setup(self, method: str, size: str, dtype: str) -> None:
        self.problem = modulator(size, slots=8)
        self.options = {"gain": "rows", "bits": 6, "iterations": 600, "tolerance": 0, "restarts": 1}
        self.options |= {"method": method, "dtype": dtype}

    def track_nmse(self, *_: object) -> float:
        return fs.fit(*self.problem, **self.options).nmse

    def time_fit(self, *_: object) -> None:
        fs.fit(*self.problem, **self.options)

    track_nmse.unit = "NMSE"


class LargeFit:
    """A few fitting steps on all slots at once."""

    param_names = ("size", "dtype")
    params = grid(list(SIZES)[1:], DTYPES)

    def peakmem_steps(self, size: str, dtype: str) -> None:
        fs.fit(*modulator(size), gain="rows", bits=6, method="qat", iterations=2, dtype=dtype)


def timeraw_import() -> str:
    return "import fastsim"
