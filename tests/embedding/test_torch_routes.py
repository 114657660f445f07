"""Every route to a derivative, beside the same stack in plain PyTorch."""

import itertools
import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
from stacks import TOLERANCE, gaussian, relative_error

import fastsim as fs
from fastsim import reference
from fastsim._base import machine

torch = pytest.importorskip("torch", reason="the torch extra is not installed")
from torch import func  # noqa: E402
from torch.autograd import forward_ad, functional, grad  # noqa: E402
from torch.fx.experimental.proxy_tensor import make_fx  # noqa: E402
from torch.utils.checkpoint import checkpoint  # noqa: E402

from fastsim.adapters.torch import SimLayer, propagate  # noqa: E402

# PyTorch's own forward mode uses torch.jit.script.
pytestmark = pytest.mark.filterwarnings("ignore:`torch.jit.script`:DeprecationWarning")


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


# A route takes a function from a real vector to a real vector, and a point.
def loss_of(f):
    return lambda z: (f(z) + 0.3).pow(3).sum()


def like(tensor, *batch):
    shape = (*batch, *tensor.shape)
    return torch.arange(1, 1 + math.prod(shape), dtype=tensor.dtype).square().sin().reshape(shape)


def leaf(z):
    return z.clone().requires_grad_()


def gradient(loss, z):
    return grad(loss(z), z, create_graph=True)[0]


def penalty(f, z):
    z = leaf(z)
    (loss_of(f)(z) + gradient(loss_of(f), z).square().sum()).backward()
    return z.grad


def unrolled(f, z):
    z = stepped = leaf(z)
    for _ in range(2):
        stepped = stepped - 1e-3 * gradient(loss_of(f), stepped).tanh()
    return grad(loss_of(f)(stepped), z)


def third_order(f, z):
    def slope(loss):
        return lambda z: gradient(loss, z) @ like(z)

    z = leaf(z)
    return grad(slope(slope(loss_of(f)))(z), z)


def dual(f, z):
    with forward_ad.dual_level():
        return tuple(forward_ad.unpack_dual(f(forward_ad.make_dual(z, like(z)))))


def dual_over_backward(f, z):
    return dual(lambda z: grad(loss_of(f)(z), z)[0], leaf(z))


def backward_over_dual(f, z):
    z = leaf(z)
    return grad(dual(f, z)[1].square().sum(), z)


def dual_cotangent(f, z):
    z = leaf(z)
    y = f(z)
    return dual(lambda cotangent: grad(y, z, cotangent)[0], like(y))


def batched_grads(f, z):
    z = leaf(z)
    y = f(z)
    (rows,) = grad(y, z, like(y, 3), is_grads_batched=True, create_graph=True)
    return rows, grad(rows.square().sum(), z)


def vmapped_grads(f, z):
    z = leaf(z)
    y = f(z)
    return torch.vmap(lambda cotangent: grad(y, z, cotangent, retain_graph=True))(like(y, 3))


def backward_over_func(f, z):
    z = leaf(z)
    return grad(func.grad(loss_of(f))(z).square().sum(), z)


def backward_over_vmap(f, z):
    z = leaf(z + like(z, 3) / 9)
    return grad(torch.vmap(loss_of(f), randomness="same")(z).square().sum(), z)


def func_vjp(f, z):
    y, pull_back = func.vjp(f, z)
    return y, pull_back(like(y))


def checkpointed(f, z, reentrant):
    z = leaf(z)
    loss_of(partial(checkpoint, f, use_reentrant=reentrant))(z).backward()
    return z.grad


def along_three(route):
    """On three directions, for routes whose cost grows fast with the number of variables."""
    return lambda f, z: route(lambda step: f(z + step @ like(z, 3)), z.new_zeros(3))


jacfwd = partial(func.jacfwd, randomness="same")
ROUTES = {
    "jacobian": lambda f, z: functional.jacobian(lambda z: f(z)[:4], z, strict=True),
    "jacobian, vectorized": partial(functional.jacobian, vectorize=True),
    "hessian": along_three(lambda f, z: functional.hessian(loss_of(f), z)),
    "hessian, vectorized": lambda f, z: functional.hessian(loss_of(f), z, vectorize=True),
    "hvp": lambda f, z: functional.hvp(loss_of(f), z, like(z)),
    "vhp": lambda f, z: functional.vhp(loss_of(f), z, like(z)),
    "jvp": lambda f, z: functional.jvp(f, z, like(z)),
    "vjp": lambda f, z: functional.vjp(f, z, like(f(z))),
    "penalty": penalty,
    "unrolled": unrolled,
    "third order": third_order,
    "dual": dual,
    "dual over backward": dual_over_backward,
    "backward over dual": backward_over_dual,
    "dual cotangent": dual_cotangent,
    "is_grads_batched": batched_grads,
    "vmap over backward": vmapped_grads,
    "func.grad": lambda f, z: func.grad_and_value(loss_of(f))(z),
    "func.vjp": func_vjp,
    "func.jvp": lambda f, z: func.jvp(f, (z,), (like(z),)),
    "jacrev": lambda f, z: func.jacrev(f)(z),
    "jacfwd": lambda f, z: jacfwd(f)(z),
    "jacfwd of jacrev": lambda f, z: jacfwd(func.jacrev(loss_of(f)))(z),
    "jacrev of jacrev": along_three(lambda f, z: func.jacrev(func.jacrev(loss_of(f)))(z)),
    "jacrev of jacfwd": along_three(lambda f, z: func.jacrev(jacfwd(f))(z)),
    "jacfwd of jacfwd": along_three(lambda f, z: jacfwd(jacfwd(f))(z)),
    "jacfwd twice of grad": along_three(lambda f, z: jacfwd(jacfwd(func.grad(loss_of(f))))(z)),
    "backward over func.grad": backward_over_func,
    "backward over vmap": backward_over_vmap,
    "per-sample gradients": lambda f, z: torch.vmap(func.grad(loss_of(f)), randomness="different")(
        z + like(z, 3) / 9
    ),
    "checkpoint": partial(checkpointed, reentrant=False),
    "reentrant checkpoint": partial(checkpointed, reentrant=True),
    "penalty through a checkpoint": lambda f, z: penalty(
        partial(checkpoint, f, use_reentrant=False), z
    ),
}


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


def seeded(route, *operands):
    torch.manual_seed(0)
    return route(*operands)


# Between them these reach every rule of every operation, so each model takes them.
THOROUGH = [
    "hessian, vectorized",
    "third order",
    "backward over dual",
    "jacfwd twice of grad",
    "per-sample gradients",
]
PAIRS = [
    *itertools.product(ROUTES, ["layer", "reflecting responses", "soft"]),
    *itertools.product(THOROUGH, MODELS),
]


@pytest.mark.sampled
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("route", "model"), list(dict.fromkeys(PAIRS)))
def test_a_route_agrees_with_plain_pytorch(route, model, rng):
    ours, plain, point = MODELS[model].build(rng)
    assert_same(seeded(ROUTES[route], ours, point), seeded(ROUTES[route], plain, point))


@pytest.mark.parametrize("model", ["phases alone", "reflecting", "reflecting response", "codebook"])
def test_vectorized_forward_mode(model, rng):
    """PyTorch fails on the plain model in these ways, so that is taken in reverse mode."""
    ours, plain, point = MODELS[model].build(rng)
    forward = partial(functional.jacobian, vectorize=True, strategy="forward-mode")
    assert_same(forward(ours, point), func.jacrev(plain)(point))
    found = functional.hessian(
        loss_of(ours), point, vectorize=True, outer_jacobian_strategy="forward-mode"
    )
    assert_same(found, func.hessian(loss_of(plain))(point))
    nested = forward(
        partial(functional.jacobian, ours, vectorize=True, create_graph=True), leaf(point)
    )
    assert_same(nested, func.hessian(plain)(point))


@pytest.mark.parametrize("model", ["layer", "wideband layers", "reflecting", "straight through"])
@pytest.mark.parametrize("route", ["hvp", "penalty", "jacfwd of jacrev", "per-sample gradients"])
def test_single_precision(route, model, rng):
    ours, plain, point = MODELS[model].build(rng)
    found = ROUTES[route](ours, point.float())
    assert (found[0] if isinstance(found, tuple) else found).dtype == torch.float32
    assert_same(found, ROUTES[route](plain, point), 10 * TOLERANCE["complex64"])


@pytest.mark.exhaustive
@pytest.mark.parametrize("use", ["layer", "propagate"])
@pytest.mark.parametrize("kind", STACKS)
def test_finite_differences_agree_in_every_mode(kind, use, rng):
    """The operands are leaves here, and the cotangents have no graph or are missing."""
    plain = STACKS[kind](rng)
    layers = rng.normal(size=(2, plain.stack.size))
    layers = np.exp(1j * layers) if use == "propagate" else layers
    operands = [leaf(torch.tensor(each)) for each in (layers, gaussian(rng, 2, 2))]
    ours, _ = functions(plain, use)
    checks = {"fast_mode": True, "check_batched_grad": True}
    assert torch.autograd.gradcheck(
        ours, operands, check_forward_ad=True, check_batched_forward_grad=True, **checks
    )
    assert torch.autograd.gradgradcheck(ours, operands, check_fwd_over_rev=True, **checks)


def test_a_penalty_reaches_the_parameter_of_a_loss_that_is_linear_in_the_outputs(rng):
    plain, inputs = narrow(rng), leaf(torch.tensor(gaussian(rng, 2, 2)))
    layer = SimLayer(plain.stack, dtype=torch.float64)

    def penalised(outputs):
        (by_inputs,) = grad(outputs.real.sum(), inputs, create_graph=True)
        return grad(by_inputs.abs().sum() + layer.phases.sum(), layer.phases, allow_unused=True)

    assert_same(penalised(layer(inputs)), penalised(plain.layer(layer.phases, inputs)))


@pytest.mark.parametrize("seed", range(24))
def test_vmap_is_a_loop_over_any_axes(seed):
    """Twice nested, of the values and of the gradients."""
    rng = np.random.default_rng(seed)
    plain = STACKS[rng.choice(["narrow", "wideband", "reflecting"])](rng)
    ours, expected = functions(plain, rng.choice(["layer", "propagate", "response"]))
    batch, fields = [((), ()), ((), MANY), ((2,), ()), ((2, 1), (3,))][seed % 4]
    shapes, levels = [[*batch, plain.stack.size], [*fields, 2]], []
    for count in rng.integers(1, 4, 2).tolist():
        axes = [None, None]
        for at in [(0,), (1,), (0, 1)][rng.integers(3)]:
            axes[at] = int(rng.integers(len(shapes[at]) + 1))
            shapes[at].insert(axes[at], count)
        levels.append((tuple(axes), count))
    operands = torch.tensor(rng.normal(size=shapes[0])), torch.tensor(gaussian(rng, *shapes[1]))

    def with_gradients(function):
        def loss(*both):
            outputs = function(*both)
            return (outputs - 1).abs().sum(), outputs

        def flat(*both):
            gradients, outputs = func.grad(loss, (0, 1), has_aux=True)(*both)
            return *gradients, outputs

        return flat

    def looped(function, axes, count, *both):
        samples = [
            function(
                *(t if a is None else t.select(a, at) for t, a in zip(both, axes, strict=True))
            )
            for at in range(count)
        ]
        return [torch.stack(each) for each in zip(*samples, strict=True)]

    values, ours, expected = ours, with_gradients(ours), with_gradients(expected)
    for axes, count in levels:
        values, ours = torch.vmap(values, axes), torch.vmap(ours, axes)
        expected = partial(looped, expected, axes, count)
    wanted = expected(*operands)
    assert_same((*ours(*operands), values(*operands)), (*wanted, wanted[-1]))


def test_an_ensemble_of_layers_is_one_vmap(rng):
    plain, inputs = wideband(rng), torch.tensor(gaussian(rng, 3, 2))
    layers = [SimLayer(plain.stack, bits=2, dtype=torch.float64) for _ in range(4)]
    state, _ = func.stack_module_state(layers)
    outputs = torch.vmap(lambda own: func.functional_call(layers[0], own, (inputs,)))(state)
    assert_same(outputs, torch.stack([layer(inputs) for layer in layers]))


def test_soft_atoms_follow_the_randomness_of_vmap(rng):
    layer, inputs = SimLayer(narrow(rng).stack, bits=1), torch.ones(2, 2)
    layer.hardness = 0.5
    assert torch.equal(*torch.vmap(layer, randomness="same")(inputs))
    assert not torch.allclose(*torch.vmap(layer, randomness="different")(inputs))
    with pytest.raises(RuntimeError, match="randomness"):
        torch.vmap(layer)(inputs)


def test_a_stack_too_large_for_dense_hops_has_second_derivatives(rng):
    atoms = fs.Plane.grid(160, 160)
    stack = fs.Stack(fs.Plane.grid(1, 1), [atoms] * 2, gap=5, probe=fs.Plane.grid(2, 1))
    phases, step = torch.tensor(rng.normal(size=(2, stack.size)))

    def loss(phases):
        return propagate(stack, phases, torch.ones(1)).abs().square().sum()

    ahead, behind = (func.grad(loss)(phases + sign * 1e-5 * step) for sign in (1, -1))
    assert_same(functional.vhp(loss, phases, step)[1], (ahead - behind) / 2e-5, 1e-7)


@pytest.mark.parametrize("route", ["hvp", "jvp", "penalty", "dual", "jacfwd of jacrev"])
def test_reflections_too_large_for_a_dense_solve_are_refused_past_the_gradient(
    route, rng, monkeypatch
):
    ours, plain, point = MODELS["reflecting"].build(rng)
    monkeypatch.setattr(machine, "memory_limit", lambda: 2**15)
    assert_same(func.jacrev(ours)(point), func.jacrev(plain)(point))
    with pytest.raises(fs.TooLargeError, match="second derivative of this stack, which reflects"):
        ROUTES[route](ours, point)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("route", "backend"), [("func.grad", "aot_eager"), ("penalty", "eager")])
def test_a_compiled_route_is_the_same(route, backend, rng):
    ours, plain = functions(narrow(rng), "layer", bits=2)
    point, inputs = torch.tensor(rng.normal(size=9)), torch.tensor(gaussian(rng, 2))
    found = torch.compile(ROUTES[route], backend=backend)(lambda z: ours(z, inputs).abs(), point)
    assert_same(found, ROUTES[route](lambda z: plain(z, inputs).abs(), point))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("options", [{}, {"codebook": STATES}])
def test_a_traced_layer_has_second_derivatives(options, rng):
    layer = SimLayer(narrow(rng).stack, dtype=torch.float64, **options)
    inputs = torch.tensor(rng.normal(size=(2, 2)))
    found, expected = (
        grad(gradient(lambda _, f=f: f(inputs).abs().sum(), layer.phases).norm(), layer.phases)
        for f in (torch.jit.trace(layer, inputs), layer)
    )
    assert_same(found, expected)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("create_graph", [False, True])
def test_a_backward_pass_inside_a_trace_is_refused(create_graph, rng):
    stack = narrow(rng).stack

    def slope(z):
        return grad(propagate(stack, z).real.sum(), z, create_graph=create_graph)[0]

    with pytest.raises(fs.InputError, match="as constants"):
        torch.jit.trace(slope, leaf(torch.zeros(stack.size)), check_trace=False)


@pytest.mark.parametrize("model", ["layer", "many fields", "straight through"])
def test_a_recording_that_would_hold_constants_is_refused(model, rng):
    ours, _, point = MODELS[model].build(rng)
    z = leaf(point)
    y = ours(z)
    for record in (
        lambda: func.linearize(ours, point),
        lambda: make_fx(lambda z: ours(z))(point),
        lambda: make_fx(lambda cotangent: grad(y, z, cotangent))(y.detach()),
    ):
        with pytest.raises(fs.InputError, match="constants"):
            record()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("model", ["layer", "reflecting", "codebook"])
def test_overflow_passes_through_a_second_derivative(model, rng):
    ours, _, point = MODELS[model].build(rng)
    for route in functional.vhp, lambda f, z, step: func.jvp(f, (z,), (step,)):
        assert not route(loss_of(ours), point, like(point) / 0)[1].isfinite().any()


@pytest.mark.parametrize("fields", [(), MANY])
def test_bad_samples_are_refused_under_vmap(fields, rng):
    stack = narrow(rng).stack
    phases, inputs = torch.zeros(9, 9), torch.ones(9, *fields, 2)
    for operands, message in [
        ((phases[0], inputs), r"phases must have shape \(\.\.\., 9\)"),
        ((phases, inputs[..., :1]), r"inputs must have shape \(\.\.\., 2\)"),
        ((torch.zeros(9, 3, 9), torch.ones(9, 4, 2)), r"\(3,\), and of the inputs, \(4,\)"),
        ((phases / 0, inputs), "phases hold NaN"),
        ((phases, inputs / 0), "inputs holds NaN"),
    ]:
        with pytest.raises(fs.InputError, match=message):
            torch.vmap(partial(propagate, stack))(*operands)


def test_a_layer_says_that_it_drops_the_tangent_of_its_start(rng):
    with forward_ad.dual_level(), pytest.warns(UserWarning, match="no gradient"):
        SimLayer(narrow(rng).stack, phases=forward_ad.make_dual(torch.zeros(9), torch.ones(9)))
