"""Train a 4-bit stack in PyTorch to send each of four noisy patterns to its own detector."""

import torch

import fastsim as fs
from fastsim.adapters.torch import SimLayer

torch.manual_seed(0)
stack = fs.Stack(fs.Plane.grid(4, 4), [fs.Plane.grid(6, 6)] * 3, probe=fs.Plane.grid(2, 2, 1.0))
layer = SimLayer(stack, bits=4)
patterns = torch.randn(4, 16, dtype=torch.complex64)


def scores_and_labels(count: int) -> tuple[torch.Tensor, torch.Tensor]:
    labels = torch.randint(4, (count,))
    fields = patterns[labels] + 0.5 * torch.randn(count, 16, dtype=torch.complex64)
    return layer(fields).abs().square().log(), labels


optimiser = torch.optim.Adam(layer.parameters(), lr=0.05)
for _ in range(200):
    optimiser.zero_grad()
    torch.nn.functional.cross_entropy(*scores_and_labels(64)).backward()
    optimiser.step()

scores, labels = scores_and_labels(2000)
accuracy = (scores.argmax(dim=1) == labels).double().mean().item()
states = len(set(layer.applied_phases()))
print(f"{accuracy:.1%} of new patterns reach the right detector, with {states} phase states")
assert accuracy > 0.95
assert states <= 16
