"""A stack at each end turns a fading channel into four parallel ones (An et al., JSAC 2023)."""

import matplotlib.pyplot as plt
import numpy as np

import fastsim as fs

ports, atoms = fs.Plane.grid(1, 4), fs.Plane.grid(10, 10)
# Rayleigh fading is the same in either time convention. A measured channel needs conjugate=True.
stack = fs.Stack(ports, [atoms] * 3, gap=1.5)
channel = fs.rayleigh_channel(atoms, atoms, path_loss_db=120)
link = fs.chain(stack, channel, stack.reversed())
singular_values = np.linalg.svdvals(channel)[:4]

# The weight keeps the stacks from buying accuracy with loss, which the free gain would hide.
result = fs.fit(link, np.diag(singular_values), efficiency_weight=0.02, effort=0.3)
response = link.response(result.phases)
powers = fs.water_filling(np.abs(np.diag(response)) ** 2 * 1e13)
rate = np.log2(1 + fs.sinr(response, 130, powers)).sum()
print(f"NMSE {result.nmse:.1e}, and the stacks lose {result.insertion_loss_db:.1f} dB")
print(f"{rate:.1f} bit/s/Hz, with the fed power 130 dB above the noise")
assert result.nmse < 1e-2

figure = plt.figure(figsize=(8, 5.5), layout="constrained")
axes = figure.subplot_mosaic("ggg;ffc", height_ratios=(2, 3))
link.plot_geometry(ax=axes["g"])
link.plot_field(result.phases, inputs=[1, 0, 0, 0], ax=axes["f"])
result.plot_convergence(ax=axes["c"])
figure.savefig("jsac_link.png")
