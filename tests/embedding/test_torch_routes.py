"""Every route to a derivative, beside the same stack in plain PyTorch."""

import itertools
import math
from functools import partial

import numpy as np
import pytest
from stacks import TOLERANCE, gaussian

import fastsim as fs
from fastsim._base import machine

torch = pytest.importorskip("torch", reason="the torch extra is not installed")
from embedding.torch_models import MODELS, STACKS, assert_same, functions, gradient, leaf, narrow  # noqa: E402
from torch import func  # noqa: E402
from torch.autograd import forward_ad, functional, grad  # noqa: E402
from torch.utils.checkpoint import checkpoint  # noqa: E402

from fastsim.adapters.torch import SimLayer, propagate  # noqa: E402

# PyTorch's own forward mode uses torch.jit.script.
pytestmark = pytest.mark.filterwarnings("ignore:`torch.jit.script`:DeprecationWarning")


# A route takes a function from a real vector to a real vector, and a point.
def loss_of(f):
    return lambda z: (f(z) + 0.3).pow(3).sum()


def like(tensor, *batch):
    shape = (*batch, *tensor.shape)
    return torch.arange(1, 1 + math.prod(shape), dtype=tensor.dtype).square().sin().reshape(shape)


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


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("model", ["layer", "reflecting", "codebook"])
def test_overflow_passes_through_a_second_derivative(model, rng):
    ours, _, point = MODELS[model].build(rng)
    for route in functional.vhp, lambda f, z, step: func.jvp(f, (z,), (step,)):
        assert not route(loss_of(ours), point, like(point) / 0)[1].isfinite().any()


def test_a_layer_says_that_it_drops_the_tangent_of_its_start(rng):
    with forward_ad.dual_level(), pytest.warns(UserWarning, match="no gradient"):
        SimLayer(narrow(rng).stack, phases=forward_ad.make_dual(torch.zeros(9), torch.ones(9)))
