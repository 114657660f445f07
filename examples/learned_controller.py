"""Train a network to set a receiving stack's phases from the direction of a user."""

import matplotlib.pyplot as plt
import torch

import fastsim as fs
from fastsim.adapters.torch import propagate

torch.manual_seed(0)
atoms = fs.Plane.grid(8, 8)
stack = fs.Stack(fs.Plane.grid(1, 1), [atoms] * 3, gap=1.0, propagation="angular").reversed()
network = torch.nn.Sequential(
    torch.nn.Linear(1, 64), torch.nn.Tanh(), torch.nn.Linear(64, stack.size)
)
fixed = torch.zeros(stack.size, requires_grad=True)  # for comparison: one setting for all users


def captured(phases: torch.Tensor, angles: torch.Tensor) -> torch.Tensor:
    waves = torch.exp(2j * torch.pi * angles.sin() * torch.tensor(atoms.positions[:, 0])) / 8
    return propagate(stack, phases, waves).abs().square()  # phases[i] meets waves[i]


optimiser = torch.optim.Adam([*network.parameters(), fixed], lr=0.02)
for _ in range(400):
    angles = torch.empty(32, 1).uniform_(-1, 1)
    optimiser.zero_grad()
    (-captured(network(angles), angles).log() - captured(fixed, angles).log()).mean().backward()
    optimiser.step()

angles = torch.linspace(-1, 1, 201)[:, None]
with torch.no_grad():
    learned, still = (10 * captured(one, angles).log10() for one in (network(angles), fixed))
print(f"mean capture: {learned.mean():.1f} dB under control, {still.mean():.1f} dB when fixed")
assert learned.mean() > still.mean() + 5

figure, axes = plt.subplots(figsize=(8, 3), layout="constrained")
axes.plot(
    angles.rad2deg(), torch.hstack([learned, still]), label=["learned controller", "fixed phases"]
)
axes.set(xlabel="direction of the user, degrees", ylabel="power captured, dB")
axes.legend()
figure.savefig("learned_controller.png")
