"""A whole optimiser inside an @njit function, which calls a plan without returning to Python."""

import numba
import numpy as np

import fastsim as fs
import fastsim.adapters.numba  # teaches Numba what a plan is


@numba.njit(nogil=True)
def descend(plan: fs.Plan, start: np.ndarray, steps: int) -> np.ndarray:
    """Resilient propagation: a phase's step grows while its slope keeps its sign."""
    phases, step, last = start.copy(), np.full(start.size, 0.1), np.zeros(start.size)
    for _ in range(steps):
        _, slope = plan.value_and_grad(phases)
        for i in range(phases.size):
            step[i] = min(0.5, step[i] * (1.2 if slope[i] * last[i] > 0 else 0.5))
            phases[i] -= step[i] * np.sign(slope[i])
        last = slope
    return phases


ports = fs.Plane.grid(2, 2)
stack = fs.Stack(ports, [fs.Plane.grid(6, 6)] * 4, probe=ports)
target = np.fft.fft(np.eye(4)) / 4  # of norm 1, so the loss is the NMSE
plan = stack.plan(target)

start = np.random.default_rng(0).uniform(0, 2 * np.pi, stack.size)
nmse = plan.value(descend(plan, start, 500))
print(f"NMSE: {plan.value(start):.2f} at the start, {nmse:.1e} after 500 steps")
assert nmse < 0.01
