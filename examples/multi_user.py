"""A stack alone serves four users: its phases and their powers maximise the sum rate."""

import matplotlib.pyplot as plt
import numpy as np

import fastsim as fs

antennas, atoms = fs.Plane.grid(4, 1), fs.Plane.grid(10, 10)
# conjugate: for phases to build, with a channel that was measured or comes from Sionna or MATLAB.
stack = fs.Stack(antennas, [atoms] * 4, gap=1.25, conjugate=True)
channel = fs.rayleigh_channel(atoms, 4, path_loss_db=[100, 103, 106, 109])
objective = fs.SumRate(channel, snr_db=110)

figure, (bars, phases) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
for place, bits in enumerate([None, 2]):
    result = fs.fit(stack, objective, bits=bits, effort=0.3)
    sinr = fs.sinr(channel @ stack.response(result.phases), 110, result.powers)
    label = f"{f'{bits} bits' if bits else 'continuous'}: {result.rate:.1f} bit/s/Hz"
    print(label, "with powers", result.powers.round(2))
    assert np.isclose(np.log2(1 + sinr).sum(), result.rate)
    assert result.rate > 12
    bars.bar(np.arange(4) + 0.8 + 0.4 * place, np.log2(1 + sinr), 0.4, label=label)

bars.set(xlabel="User", ylabel="Rate (bit/s/Hz)", xticks=[1, 2, 3, 4], ylim=(0, 10))
bars.legend()
stack.plot_phases(result.phases, ax=phases)
figure.savefig("multi_user.png")
