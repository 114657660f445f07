"""Time and memory of the kernels, and what the optimisers reach in a fixed number of steps."""

import numpy as np

import fastsim as fs

from .common import DTYPES, QUICK, SIZES, THREADS, downlink, grid, modulator, random_phases, require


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


class Chain:
    """Loss and gradient of two stacks of seven 10 x 10 layers, with a channel between them."""

    param_names = ("dtype", "threads")
    params = grid(DTYPES, THREADS)

    def setup(self, dtype: str, threads: int) -> None:
        require("chain")
        half = downlink()
        link = fs.chain(half, fs.rayleigh_channel(100, 100), half.reversed())
        self.plan = link.plan(np.eye(4), dtype=dtype, threads=threads)
        self.phases = random_phases(link.size)

    def time_value_and_grad(self, *_: object) -> None:
        self.plan.value_and_grad(self.phases)


class Wideband:
    """Loss and gradient of seven 10 x 10 layers, with a target at each frequency."""

    param_names = ("frequencies", "dtype", "threads")
    params = grid([4, 16, 64], DTYPES, THREADS)

    def setup(self, count: int, dtype: str, threads: int) -> None:
        require("chain")  # which came with frequencies
        stack = downlink(probe=fs.Plane.grid(4, 1), frequencies=np.linspace(0.96, 1.04, count))
        target = np.exp(1j * random_phases(count, 4, 4))
        self.plan = stack.plan(target, dtype=dtype, threads=threads)
        self.phases = random_phases(stack.size)

    def time_value_and_grad(self, *_: object) -> None:
        self.plan.value_and_grad(self.phases)


class LargeLayers:
    """A few fields through five large layers."""

    param_names = ("side", "fields", "threads")
    params = grid([200, 512, 1024], [1, 2, 4, 16], THREADS)
    number, repeat, rounds, timeout = 1, 5, 1, 600

    def setup(self, side: int, fields: int, threads: int) -> None:
        self.stack = fs.Stack(fs.Plane.grid(fields, 1), [fs.Plane.grid(side, side)] * 5, side / 8)
        self.target = np.exp(1j * random_phases(*self.stack.shape))
        self.plan = self.stack.plan(self.target, dtype="complex64", threads=threads)
        self.phases = random_phases(self.stack.size)
        self.plan.value_and_grad(self.phases)

    def time_value_and_grad(self, *_: object) -> None:
        self.plan.value_and_grad(self.phases)

    def peakmem_value_and_grad(self, *_: object) -> None:
        self.plan.value_and_grad(self.phases)


class RateFit:
    """The sum rate of four users, 105 to 123 dB away, through seven 10 x 10 layers."""

    param_names = ("bits",)
    params = grid([None, 2])
    number, repeat, rounds, warmup_time = 1, 3, 1, 0

    def setup(self, bits: int | None) -> None:
        require("SumRate")
        losses, draws = [105, 113, 119, 123], 1 if QUICK else 4
        channels = fs.rayleigh_channel(fs.Plane.grid(10, 10), 4, draws=draws, path_loss_db=losses)
        self.problem = downlink(), fs.SumRate(channels, snr_db=119)

    def time_fit(self, bits: int | None) -> None:
        fs.fit(*self.problem, bits=bits)

    def track_inverse_rate(self, bits: int | None) -> float:
        """Lower is better, as asv expects."""
        return 1 / float(np.mean(fs.fit(*self.problem, bits=bits).rate))

    track_inverse_rate.unit = "Hz s/bit"


class Reflections:
    """One cold loss and gradient on six layers of 16 x 16, without and with a return loss."""

    param_names = ("return_loss_db", "dtype")
    params = grid([10, None], DTYPES)

    def setup(self, return_loss_db: float | None, dtype: str) -> None:
        require("TwoPorts")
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
