"""Focus a plane wave on one spot with scipy.optimize.minimize and a loss of our own."""

import numpy as np
from scipy.optimize import minimize

import fastsim as fs

atoms = fs.Plane.grid(8, 8)
stack = fs.Stack(atoms, [atoms] * 3, gap=1.0, probe=fs.Plane.grid(5, 5))
plan = stack.plan()  # no target: the loss is ours
wave, spot = np.ones(atoms.size), 7


def loss_and_gradient(phases: np.ndarray) -> tuple[float, np.ndarray]:
    """Minus the logarithm of the share of the probes' power that reaches the spot."""
    field = plan.forward(phases, wave)
    power = np.abs(field) ** 2
    # The cotangent is dL/dRe + 1j dL/dIm, so that of |y|^2 is 2 y.
    cotangent = 2 * field / power.sum()
    cotangent[spot] -= 2 * field[spot] / power[spot]
    return np.log(power.sum() / power[spot]), plan.vjp(phases, cotangent, wave)


start = np.random.default_rng(0).uniform(0, 2 * np.pi, stack.size)
found = minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B")

power = np.abs(stack.response(found.x) @ wave) ** 2
share = power[spot] / power.sum()
print(f"after {found.nit} steps, {share:.2%} of the probes' power is on the spot")
assert share > 0.99
