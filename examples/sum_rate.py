"""Narrowband beamforming to four users: the stack alone maximises their sum rate."""

import numpy as np
from scipy.optimize import minimize

import fastsim as fs

rng = np.random.default_rng(0)
antennas, atoms = fs.Plane.grid(2, 2), fs.Plane.grid(7, 7)
stack = fs.Stack(antennas, [atoms] * 4, gap=1.0)
plan = stack.plan()
users, noise = antennas.size, 0.1  # each antenna sends one user's stream at unit power
channel = rng.normal(size=(users, atoms.size, 2)) @ [1, 1j] / np.sqrt(2)


def negative_rate(phases: np.ndarray) -> tuple[float, np.ndarray]:
    link = channel @ plan.forward(phases)  # (user, stream)
    crosstalk = link - np.diag(np.diag(link))
    received = noise + np.sum(np.abs(link) ** 2, axis=1, keepdims=True)
    unwanted = noise + np.sum(np.abs(crosstalk) ** 2, axis=1, keepdims=True)
    by_link = 2 / np.log(2) * (crosstalk / unwanted - link / received)
    # A cotangent passes back through a matrix by its conjugate transpose.
    return np.log2(unwanted / received).sum(), plan.vjp(phases, channel.conj().T @ by_link)


start = rng.uniform(0, 2 * np.pi, stack.size)
before, gradient = negative_rate(start)
step = 1e-6 * rng.normal(size=stack.size)
difference = negative_rate(start + step)[0] - negative_rate(start - step)[0]
assert np.isclose(difference, 2 * gradient @ step, rtol=1e-5, atol=0)

found = minimize(negative_rate, start, jac=True, method="L-BFGS-B", options={"maxiter": 300})
power = np.abs(channel @ stack.response(found.x)) ** 2
sinr = np.diag(power) / (power.sum(axis=1) - np.diag(power) + noise)
print(f"sum rate: {-before:.1f} bit/s/Hz at random phases, {-found.fun:.1f} after the fit")
print("SINR in dB:", np.round(10 * np.log10(sinr), 1))
assert np.isclose(np.log2(1 + sinr).sum(), -found.fun)
assert sinr.min() > 10
