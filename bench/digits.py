"""Ways to train coarse atoms in SimLayer, on 8 x 8 digits: python -m bench.digits

The data are E. Alpaydin and C. Kaynak's, from the UCI repository, as scikit-learn ships them. Each
way gets the same steps, and the learning rate that gives it the best accuracy in training.
"""

import argparse
import statistics

import torch
from sklearn.datasets import load_digits

import fastsim as fs
from bench.table import markdown_table
from fastsim.adapters.torch import SimLayer

STACKS = ((3, 10), (4, 12))  # layers, and atoms along a side
RATES = (0.1, 0.3)  # at first; they fall to zero
WAYS = ("rounded afterwards", "straight-through", "hardness")
_IMAGES, _LABELS = map(torch.tensor, load_digits(return_X_y=True))


def accuracies(
    stack: fs.Stack, way: str, bits: int | None, rate: float, steps: int, seed: int
) -> list[float]:
    """On the 1,297 digits of training, and on the other 500."""
    torch.manual_seed(seed)
    train, test = torch.randperm(len(_LABELS)).split([1297, 500])
    layer = SimLayer(stack, bits=None if way == "rounded afterwards" else bits)

    def scores(chosen: torch.Tensor) -> torch.Tensor:
        power = layer(_IMAGES[chosen].float()).abs().square()
        return 30 * power / power.sum(dim=1, keepdim=True)

    optimiser = torch.optim.Adam(layer.parameters(), lr=rate, betas=(0.9, 0.9))
    for step in range(steps):
        if way == "hardness":
            layer.hardness = step / steps
        optimiser.param_groups[0]["lr"] = rate * (1 - step / steps)
        batch = train[torch.randint(len(train), (256,))]
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(scores(batch), _LABELS[batch]).backward()
        optimiser.step()
    layer.eval().bits = bits
    return [
        (scores(part).argmax(dim=1) == _LABELS[part]).double().mean().item()
        for part in (train, test)
    ]


def cell(stack: fs.Stack, way: str, bits: int | None, steps: int, seeds: int) -> str:
    runs = [
        [accuracies(stack, way, bits, rate, steps, seed) for seed in range(seeds)] for rate in RATES
    ]
    best = max(runs, key=lambda each: sum(trained for trained, _ in each))
    tested = [100 * unseen for _, unseen in best]
    return f"{statistics.mean(tested):.0f}% ({min(tested):.0f} to {max(tested):.0f})"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.digits", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few steps, which show nothing")
    budget = (2, 1) if parser.parse_args(arguments).quick else (600, 3)
    rows = []
    for layers, side in STACKS:
        planes = [fs.Plane.grid(side, side)] * layers
        stack = fs.Stack(fs.Plane.grid(8, 8), planes, gap=2.0, probe=fs.Plane.grid(5, 2, 1.0))
        name = f"{layers} layers of {side} x {side}"
        print(f"Continuous atoms, {name}: {cell(stack, WAYS[0], None, *budget)}")
        for bits in (2, 1):
            cells = {way: cell(stack, way, bits, *budget) for way in WAYS}
            rows.append({"stack": name, "atoms": f"{bits}-bit"} | cells)
    print(f"Accuracy on unseen digits: the mean and range of {budget[1]} seeds.\n")
    print(markdown_table(rows))


if __name__ == "__main__":
    main()
