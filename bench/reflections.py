"""Loss and gradient with reflections, beside the plain ones: python -m bench.reflections

Every call starts cold, as a plan's calls do. The peer is a dense solve, layer by layer, under
PyTorch's autograd. All run on one thread, and times are the least CPU time of several calls.
"""

import argparse
import time
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

import fastsim as fs
from bench.table import markdown_table

# Feeds along one side, atoms along one side, layers and gap. All have 3 x 2 ports.
FULL = ((4, 10, 4, 1.0), (8, 16, 6, 1.0), (8, 16, 6, 0.5), (8, 32, 4, 2.0), (8, 64, 4, 4.0))
QUICK = ((2, 4, 3, 1.0),)
LARGEST_DENSE = 1024  # atoms in a layer
FIT_STEPS = 200


def make_stack(feeds: int, side: int, layers: int, gap: float) -> fs.Stack:
    grid = fs.Plane.grid
    return fs.Stack(grid(feeds, feeds), [grid(side, side)] * layers, gap, probe=grid(3, 2, 1.5))


class DensePeer:
    """Block elimination from the far end: one M x M solve for each layer, not one for them all."""

    def __init__(self, stack: fs.Stack, target: np.ndarray, dtype: str) -> None:
        self.dtype = getattr(torch, dtype)
        self.hops = [torch.tensor(hop, dtype=self.dtype) for hop in stack.hops()]
        self.target, self.sizes = torch.tensor(target, dtype=self.dtype), stack.layer_sizes
        self.rho = 10 ** (-stack.return_loss_db[0] / 20)

    def response(self, phases: Tensor) -> Tensor:
        layers = torch.polar(torch.ones_like(phases), phases).split(self.sizes)
        passes, reflects = (1 - self.rho**2) ** 0.5, 1j * self.rho
        # What the rest of the stack transmits and reflects, seen from a layer's front face.
        onward, back = self.hops[-1] * (passes * layers[-1]), torch.diag(reflects * layers[-1])
        for layer, hop in zip(layers[-2::-1], self.hops[-2:0:-1], strict=True):
            through, reflection, echo = passes * layer, reflects * layer, hop.T @ back @ hop
            loop = torch.eye(len(layer)) - reflection[:, None] * echo
            leaving = torch.linalg.solve(loop, torch.diag(through))
            onward = onward @ hop @ leaving
            back = torch.diag(reflection) + through[:, None] * (echo @ leaving)
        return onward @ self.hops[0]

    def value_and_grad(self, phases: np.ndarray) -> tuple[float, np.ndarray]:
        angles = torch.tensor(phases, dtype=self.dtype.to_real(), requires_grad=True)
        loss = torch.view_as_real(self.response(angles) - self.target).square().sum()
        loss.backward()
        return loss.item(), angles.grad.numpy()


def least_time(call: Callable[[], object], budget: float) -> float:
    times: list[float] = []
    while len(times) < 2 or sum(times) < budget:
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def rows(case: tuple, return_loss_db: float, dtype: str, budget: float) -> list[list[str]]:
    random = np.random.default_rng(0)
    plain = make_stack(*case)
    real = plain.replace(return_loss_db=return_loss_db)
    scattered = random.uniform(0, 2 * np.pi, plain.size)
    target = plain.response(random.uniform(0, 2 * np.pi, plain.size))
    options = {"dtype": dtype, "threads": 1}

    def fit(stack: fs.Stack) -> fs.FitResult:
        return fs.fit(stack, target, iterations=FIT_STEPS, tolerance=0, restarts=1, **options)

    settings = {"random": scattered, "fitted": fit(real).phases, "flat": 0 * scattered}
    plans = [stack.plan(target, gain="none", **options) for stack in (plain, real)]
    peer = DensePeer(real, target, dtype) if case[1] ** 2 <= LARGEST_DENSE else None
    name = f"{case[2]} of {case[1]} x {case[1]}, gap {case[3]:g}"

    def row(setting: str, without: float, ours: float, dense: float | None) -> list[str]:
        times = [f"{1e3 * seconds:.3g}" for seconds in (without, ours)]
        against = ["-", "-"] if dense is None else [f"{1e3 * dense:.4g}", f"{dense / ours:.0f}"]
        return [name, setting, *times, f"{ours / without:.1f}", *against]

    found, dense = [], peer and least_time(lambda: peer.value_and_grad(scattered), budget)
    for setting, phases in settings.items():
        if peer:
            ours, theirs = (each.value_and_grad(phases)[1] for each in (plans[1], peer))
            if np.linalg.norm(ours - theirs) > 1e-3 * np.linalg.norm(theirs):
                raise SystemExit(f"the gradients differ on {name}, at {setting} phases")
        times = [least_time(lambda p=p, x=phases: p.value_and_grad(x), budget) for p in plans]
        found.append(row(setting, *times, dense))
    steps = [least_time(lambda s=stack: fit(s), 0) / FIT_STEPS for stack in (plain, real)]
    return [*found, row("a fit's step", *steps, dense)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one tiny stack, to check the program")
    parser.add_argument("--stacks", type=int, default=len(FULL), help="only the first so many")
    parser.add_argument("--return-loss-db", type=float, default=10.0)
    parser.add_argument("--dtype", choices=("complex64", "complex128"), default="complex64")
    given = parser.parse_args()
    torch.set_num_threads(1)
    cases, budget = (QUICK, 0.0) if given.quick else (FULL[: given.stacks], 0.2)
    table = [row for case in cases for row in rows(case, given.return_loss_db, given.dtype, budget)]
    header = ["case", "phases", "plain, ms", "reflecting, ms", "ratio", "dense, ms", "speed-up"]
    print(markdown_table(dict(zip(header, row, strict=True)) for row in table))


if __name__ == "__main__":
    main()
