"""Stacks of every kind, each through the adapter and in plain PyTorch."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from stacks import gaussian, relative_error
from torch import func
from torch.autograd import grad

import fastsim as fs
from fastsim import reference
from fastsim.adapters.torch import SimLayer, propagate


@dataclass
class Plain:
    """From each gap's S-matrix `(F, n, n)`, the last of which leads to the outputs."""

    stack: fs.Stack
    gaps: list
    wideband: bool = False

    def response(self, layers):
        stack = self.stack
        c = layers if layers.is_complex() else torch.complex(layers.cos(), layers.sin())
        c = c if stack.atom_gains is None else c * torch.tensor(stack.atom_gains)
        return_loss_db = stack.return_loss_db or [math.inf] * len(stack.layer_sizes)
        each = zip(c.split(stack.layer_sizes, -1), stack.loss_db, return_loss_db, strict=True)
        # From the outputs back: what the rest of the stack reflects, and what it lets out.
        onward = torch.eye(stack.shape[0]) + 0j
        behind = torch.zeros_like(onward)
        parts = [torch.tensor(self.gaps[0])]
        for (atoms, loss_db, decibels), gap in zip(each, self.gaps[1:], strict=True):
            rho = 10 ** (-decibels / 20)
            through, back = math.sqrt(1 - rho**2), 1j * rho
            both = torch.tensor([[back, through], [through, back]], dtype=torch.complex128)
            scale = 10 ** (-loss_db / 20) * torch.cat([atoms, atoms], -1)[..., None, :, None]
            parts += [scale * torch.kron(both, torch.eye(atoms.shape[-1])), torch.tensor(gap)]
        for s in reversed(parts):
            near = s.shape[-1] - behind.shape[-1]
            behind, onward = behind.to(s.dtype), onward.to(s.dtype)
            loop = torch.eye(behind.shape[-1]) - s[..., near:, near:] @ behind
            crossing = torch.linalg.inv(loop) @ s[..., near:, :near]
            behind = s[..., :near, :near] + s[..., :near, near:] @ behind @ crossing
            onward = onward @ crossing
        return onward if self.wideband else onward.squeeze(-3)

    def propagate(self, layers, inputs):
        columns = inputs[..., None, None, :] if self.wideband else inputs[..., None, :]
        return (self.response(layers) * columns).sum(-1)

    def layer(self, layers, inputs):
        response = self.response(layers)
        spread = response.reshape(*response.shape[:-2], *[1] * (inputs.ndim - 1), *self.stack.shape)
        return (spread * inputs[..., None, :]).sum(-1)


def matched(stack, wideband=False):
    hops = [hop.reshape(-1, *hop.shape[-2:]) for hop in stack.hops()]
    hops += [np.eye(stack.shape[0])[None]] * (len(hops) == len(stack.layer_sizes))
    gaps = [np.array([reference.matched_gap(hop) for hop in band]) for band in hops]
    return Plain(stack, gaps, wideband)


def narrow(rng, **options):
    hops = [gaussian(rng, *shape) / 4 for shape in [(3, 2), (4, 3), (2, 4), (3, 2)]]
    return matched(fs.Stack.from_matrices(hops[:-1], hops[-1], loss_db=[1, 0, 2], **options))


def wideband(rng, **options):
    planes = [fs.Plane.grid(*size) for size in [(2, 1), (2, 2), (3, 1)]]
    stack = fs.Stack(planes[0], planes[1:], frequencies=[0.9, 1.2], **options)
    return matched(stack.replace(atom_gains=1 + gaussian(rng, stack.size) / 9), wideband=True)


def chained(rng, **options):
    tx, rx = wideband(rng, **options), wideband(rng)
    channel = gaussian(rng, 2, 2, 3)
    between = np.zeros((2, 7, 7), complex)  # nothing crosses back
    between[:, 3:, :3] = rx.gaps[0][:, 2:, :2] @ channel
    stack = fs.chain(tx.stack, channel, rx.stack)
    return Plain(stack, [*tx.gaps[:-1], between, *rx.gaps[1:]], wideband=True)


def scattering(rng):
    """Gaps that reflect, and are not reciprocal."""
    gaps = [gaussian(rng, ports, ports) for ports in (5, 7, 7)]
    gaps = [0.9 * gap / np.linalg.norm(gap, 2) for gap in gaps]
    stack = fs.Stack.from_scattering(gaps[:-1], 2, gaps[-1], loss_db=0.5, return_loss_db=[6, 12])
    return Plain(stack, [gap[None] for gap in gaps])


STACKS = {
    "narrow": narrow,
    "wideband": wideband,
    "chain": chained,
    "reflecting": partial(narrow, return_loss_db=6),
    "wideband reflecting": partial(wideband, return_loss_db=8),
    "reflecting chain": partial(chained, return_loss_db=8),
    "scattering": scattering,
}
STATES = np.array([0.9, 0.6j, -0.9, -0.6j])


def plain_atoms(positions, bits=None, codebook=None, hardness=None, training=True):
    """Four states a quarter of a turn apart, as the docs describe them."""
    if bits is None and codebook is None:
        return positions
    steps = positions / (math.pi / 2)
    if hardness is None and codebook is None:
        return positions + (steps.round() * math.pi / 2 - positions).detach()
    states = torch.tensor(1j ** np.arange(4) if codebook is None else codebook)
    low, steepness = steps.detach().floor(), 100.0 ** (hardness or 0)
    share = 0.5 + torch.tanh(steepness * (steps - low - 0.5)) / (2 * math.tanh(steepness / 2))
    soft = hardness is not None and training
    if soft:
        noise = torch.randn(positions.shape, dtype=torch.float64)
        share = share + 0.7 * hardness * noise * (share * (1 - share) + 1e-6).sqrt()
    mixed = states[low.long() % 4] * (1 - share) + states[(low.long() + 1) % 4] * share
    return mixed if soft else mixed + (states[steps.round().long() % 4] - mixed).detach()


def functions(plain, use, **atoms):
    """Ours and the plain one, of phases and inputs."""
    if use == "propagate":
        return partial(propagate, plain.stack), plain.propagate
    if use == "response":
        return (
            lambda layers, inputs: propagate(plain.stack, layers) * inputs.sum(),
            lambda layers, inputs: plain.response(layers) * inputs.sum(),
        )
    layer = SimLayer(plain.stack, bits=atoms.get("bits"), codebook=atoms.get("codebook"))
    layer.train(atoms.get("training", True)).hardness = atoms.get("hardness")
    return (
        lambda phases, inputs: func.functional_call(layer, {"phases": phases}, (inputs,)),
        lambda phases, inputs: plain.layer(plain_atoms(phases, **atoms), inputs),
    )


def leaf(z):
    return z.clone().requires_grad_()


def gradient(loss, z):
    return grad(loss(z), z, create_graph=True)[0]


@dataclass
class Model:
    stack: str
    use: str
    batch: tuple = ()
    fields: tuple = (2,)
    varied: tuple = (0, 1)
    complex_atoms: bool = False
    real_inputs: bool = False
    atoms: dict | None = None

    def build(self, rng):
        """Ours and the plain function, of a real vector of what is varied, and that vector."""
        plain = STACKS[self.stack](rng)
        phases = rng.uniform(-7, 7, (*self.batch, plain.stack.size))
        inputs = gaussian(rng, *self.fields, plain.stack.shape[1])
        layers = np.exp(1j * phases) * np.cos(phases / 9) if self.complex_atoms else phases
        operands = [torch.tensor(layers), torch.tensor(inputs.real if self.real_inputs else inputs)]
        parts = [as_reals(operands[at]) for at in self.varied]

        def on_reals(function, z):
            given, z = list(operands), z + z.sin() / 9  # so that no derivative is zero
            for at, part in zip(self.varied, z.split([len(each) for each in parts]), strict=True):
                part = torch.complex(*part.chunk(2)) if given[at].is_complex() else part
                given[at] = part.reshape(given[at].shape)
            outputs = function(*given).reshape(-1)
            # Not .real and .imag, on which PyTorch's own vectorized forward-mode Hessian fails.
            return torch.cat([(outputs + 1).abs(), (outputs + 1j).abs()])

        both = functions(plain, self.use, **self.atoms or {})
        return *(partial(on_reals, function) for function in both), torch.cat(parts)


def as_reals(tensor):
    return (torch.stack([tensor.real, tensor.imag]) if tensor.is_complex() else tensor).reshape(-1)


MANY = (5,)  # fields, for which the response is built and multiplied
MODELS = {
    "layer": Model("narrow", "layer"),
    "phases alone": Model("narrow", "layer", fields=(), varied=(0,)),
    "inputs alone": Model("narrow", "propagate", (2,), varied=(1,), real_inputs=True),
    "many fields": Model("narrow", "layer", fields=MANY),
    "wideband layers": Model("wideband", "layer", (2,), (1, 3)),
    "chain": Model("chain", "propagate", (2, 1), (2,), complex_atoms=True),
    "responses": Model("wideband", "response", (2,)),
    "reflecting": Model("reflecting", "layer", real_inputs=True),
    "reflecting response": Model("reflecting", "response", (1,), varied=(0,)),
    "reflecting responses": Model("wideband reflecting", "propagate", (2, 1), MANY),
    "reflecting chain": Model("reflecting chain", "layer", (2,)),
    "scattering": Model("scattering", "propagate", (2,), (), complex_atoms=True),
    "straight through": Model("narrow", "layer", atoms={"bits": 2}),
    "codebook": Model("wideband", "layer", atoms={"codebook": STATES}),
    "soft": Model("narrow", "layer", atoms={"bits": 2, "hardness": 0.3}),
    "hard": Model("narrow", "layer", atoms={"bits": 2, "hardness": 0.3, "training": False}),
}


def assert_same(found, expected, tolerance=1e-9):
    if isinstance(expected, torch.Tensor):
        assert found.dtype == expected.dtype or tolerance > 1e-6
        assert relative_error(*(t.numpy(force=True) for t in (found, expected))) < tolerance
    else:
        for pair in zip(found, expected, strict=True):
            assert_same(*pair, tolerance)
