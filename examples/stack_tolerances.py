"""How exactly must a stack be built? The sum rate under each kind of fault, with no refit."""

import matplotlib.pyplot as plt

import fastsim as fs

antennas, atoms = fs.Plane.grid(4, 1), fs.Plane.grid(8, 8)
objective = fs.SumRate(fs.rayleigh_channel(atoms, 4), snr_db=20)

figure, axes = plt.subplots(2, 3, figsize=(8, 4.5), sharey=True, layout="constrained")
for layers in (2, 6):
    stack = fs.Stack(antennas, [atoms] * layers, gap=1.0)
    result = fs.fit(stack, objective, bits=4, effort=0.3)
    curves = fs.tolerances(stack, result, objective, trials=8)
    for ax, curve in zip(axes.flat, curves.values(), strict=True):
        curve.plot(ax=ax, label=f"{layers} layers")
    rough = curves["phase_error_deg"]
    print(f"{layers} layers: {rough.nominal:.1f} bit/s/Hz, and {rough.mean[-1]:.1f} at 10 degrees")
    assert rough.mean[-1] < rough.mean[0] < result.rate + 0.05

axes[0, 0].legend()
figure.savefig("stack_tolerances.png")
