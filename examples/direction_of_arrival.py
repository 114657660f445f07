"""A stack takes a 2-D DFT, so its brightest output tells where a wave came from."""

import matplotlib.pyplot as plt
import numpy as np

import fastsim as fs

ends, atoms = fs.Plane.grid(4, 4), fs.Plane.grid(12, 12)
# The waves below are an array's steering vectors in exp(+j omega t), hence conjugate.
stack = fs.Stack(ends, [atoms] * 6, gap=1.5, probe=ends, conjugate=True)
dft = np.kron(np.fft.fft(np.eye(4)), np.fft.fft(np.eye(4)))
result = fs.fit(stack, dft, bits=6, effort=0.1, dtype="complex64")

direction = np.array([0.32, -0.55])  # direction cosines along x and y
# Each of 4 x 4 snapshots tilts the wave by a fraction of a bin, to look between the bins.
tilts = np.indices((4, 4)).reshape(2, -1).T / 8
waves = np.exp(2j * np.pi * (direction - tilts) @ ends.positions.T)
noise = np.random.default_rng(0).normal(0, 0.3, (16, 16, 2)) @ [1, 1j]
power = np.abs(result.gain * stack.propagate(result.phases, waves) + noise).ravel() ** 2
bins = ends.positions - ends.positions[0]
looks = ((tilts[:, None] + bins).reshape(-1, 2) + 1) % 2 - 1
estimate = looks[power.argmax()]
print(f"DFT to an NMSE of {result.nmse:.1e}; a wave from {direction} is seen at {estimate}")
assert np.abs(estimate - direction).max() < 1 / 8

figure, (field, sky) = plt.subplots(1, 2, figsize=(8, 3), width_ratios=(3, 2), layout="constrained")
stack.plot_field(result.phases, waves[power.argmax() // 16], ax=field)
steps = np.unique(looks)
sky.pcolormesh(steps, steps, power[np.lexsort(looks.T)].reshape(16, 16))
sky.plot(*direction, "r+", markersize=10)
sky.set(title="Power by direction", xlabel="Cosine along x", ylabel="Cosine along y", aspect=1)
figure.savefig("direction_of_arrival.png")
