"""Train a stack of 2-bit atoms to send each handwritten digit to its own detector."""

import matplotlib.pyplot as plt
import torch
from sklearn.datasets import load_digits  # by E. Alpaydin and C. Kaynak, from the UCI repository

import fastsim as fs
from fastsim.adapters.torch import SimLayer

torch.manual_seed(0)
images, labels = map(torch.tensor, load_digits(return_X_y=True))
train, test = torch.randperm(len(labels)).split([1297, 500])
detectors = fs.Plane.grid(5, 2, 1.0)
stack = fs.Stack(fs.Plane.grid(8, 8), [fs.Plane.grid(12, 12)] * 4, gap=2.0, probe=detectors)
layer = SimLayer(stack, bits=2)


def shares(chosen: torch.Tensor) -> torch.Tensor:
    power = layer(images[chosen].float()).abs().square()  # the pixels are the input amplitudes
    return power / power.sum(dim=1, keepdim=True)


optimiser = torch.optim.Adam(layer.parameters(), lr=0.3, betas=(0.9, 0.9))
schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1, 0, 600)
for hardness in torch.linspace(0, 1, 600):
    layer.hardness, batch = hardness, train[torch.randint(len(train), (256,))]
    optimiser.zero_grad()
    torch.nn.functional.cross_entropy(30 * shares(batch), labels[batch]).backward()
    optimiser.step()
    schedule.step()

found = shares(test).detach()
accuracy = (found.argmax(dim=1) == labels[test]).double().mean()
print(f"{accuracy:.1%} of unseen digits light the right detector most, with 2-bit atoms")
assert accuracy > 0.9

figure, axes = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
stack.plot_phases(layer.applied_phases(), ax=axes[0])
means = torch.stack([found[labels[test] == digit].mean(dim=0) for digit in range(10)])
figure.colorbar(axes[1].imshow(means), label="share of the detected power")
axes[1].set(xlabel="detector", ylabel="digit", xticks=range(10), yticks=range(10))
figure.savefig("digit_classifier.png")
