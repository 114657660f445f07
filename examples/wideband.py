"""One set of phases serves three users from 24 to 32 GHz, if the fit knows of the band."""

import matplotlib.pyplot as plt
import numpy as np

import fastsim as fs

antennas, atoms = fs.Plane.grid(3, 1), fs.Plane.grid(10, 10)
band = 1 + np.linspace(-4, 4, 9) / 28  # f / f0, around 28 GHz
# Wireless channels are in exp(+j omega t), where a delay turns the phase down, so the hops are too.
stack = fs.Stack(antennas, [atoms] * 4, gap=1.0, frequencies=band, conjugate=True)
# Each user is in line of sight, so the channel's phase slope grows with the frequency.
directions = np.array([[-0.5, 0.1], [0.0, -0.3], [0.4, 0.2]])
channel = np.exp(2j * np.pi * band[:, None, None] * (directions @ atoms.positions.T))

designs = {
    "the carrier": fs.fit(stack.replace(frequencies=None), fs.SumRate(channel[4], 25), effort=0.3),
    "the band": fs.fit(stack, fs.SumRate(channel, 25), effort=0.3),
}
figure, ax = plt.subplots(figsize=(6, 3), layout="constrained")
means = []
for name, result in designs.items():
    sinr = fs.sinr(channel @ stack.response(result.phases), 25, result.powers)
    rates = np.log2(1 + sinr).sum(axis=1)
    means.append(rates.mean())
    print(f"fitted for {name}: {rates.mean():.1f} bit/s/Hz over the band")
    ax.plot(28 * band, rates, "o-", label=f"fitted for {name}")
assert means[1] > means[0] + 5

ax.set(xlabel="Frequency (GHz)", ylabel="Sum rate (bit/s/Hz)")
ax.legend()
figure.savefig("wideband.png")
