"""propagate(), and what it shares with SimLayer: other stacks, overflow and tracing."""

import gc
import io
import multiprocessing
import warnings
import weakref

import numpy as np
import pytest
from stacks import CASES, TOLERANCE, gaussian, relative_error

import fastsim as fs

torch = pytest.importorskip("torch", reason="the torch extra is not installed")
from fastsim.adapters.torch import SimLayer, propagate  # noqa: E402

# The leading axes of phases and inputs.
PAIRINGS = [
    ((), ()),
    ((), (3,)),
    ((3,), ()),
    ((19,), (19,)),
    ((2, 1), (3,)),
    ((3,), (2, 3)),
    ((2, 1, 3), (2, 1)),
    ((2, 1, 3), (2, 2, 1)),
    ((2, 1), (2, 13)),
    ((2,), (13, 1)),
]


@pytest.fixture
def stack(rng):
    return CASES["matrices"](rng).stack


def atoms(rng, shape, coefficients):
    return gaussian(rng, *shape) if coefficients else rng.uniform(0, 7, shape)


def leaves(*arrays):
    return tuple(torch.tensor(array, requires_grad=True) for array in arrays)


@pytest.mark.sampled
@pytest.mark.parametrize("coefficients", [False, True])
@pytest.mark.parametrize(("batch", "fields"), PAIRINGS)
def test_pairs_agree_with_the_reference_and_finite_differences(
    dense, batch, fields, coefficients, rng
):
    stack = dense.stack
    layers = atoms(rng, (*batch, stack.size), coefficients)
    inputs = gaussian(rng, *fields, stack.shape[1])
    bands = "f" * len(dense.band_axes)
    expected = np.einsum(f"...{bands}oi,...i->...{bands}o", dense.response(layers), inputs)
    double = leaves(layers, inputs)
    assert torch.autograd.gradcheck(lambda *both: propagate(stack, *both), double, fast_mode=True)

    single = leaves(layers.astype("F" if coefficients else "f"), inputs.astype("F"))
    for dtype, operands in ("complex128", double), ("complex64", single):
        outputs = propagate(stack, *operands)
        assert outputs.dtype == getattr(torch, dtype)
        assert relative_error(outputs.detach().numpy(), expected) < TOLERANCE[dtype]
        (outputs - 1).abs().square().sum().backward()
    for low, high in zip(single, double, strict=True):
        assert relative_error(low.grad.numpy(), high.grad.numpy()) < TOLERANCE["complex64"]


@pytest.mark.parametrize("coefficients", [False, True])
def test_without_inputs_it_is_the_response(dense, coefficients, rng):
    layers = atoms(rng, (2, dense.stack.size), coefficients)
    found = propagate(dense.stack, torch.tensor(layers))
    assert relative_error(found.numpy(), dense.response(layers)) < 1e-12
    assert torch.autograd.gradcheck(
        lambda given: propagate(dense.stack, given), leaves(layers), fast_mode=True
    )


@pytest.mark.parametrize("fields", [(2,), (3, 5)])
def test_the_layer_takes_every_kind_of_stack(dense, fields, rng):
    phases = rng.normal(size=(2, dense.stack.size))
    inputs = gaussian(rng, *fields, dense.stack.shape[1])
    layer = SimLayer(dense.stack, phases=phases, dtype=torch.float64)
    outputs = layer(torch.tensor(inputs)).detach().numpy()
    assert relative_error(outputs, dense.outputs(phases, inputs)) < 1e-12
    assert torch.autograd.gradcheck(
        lambda _, given: layer(given), (layer.phases, *leaves(inputs)), fast_mode=True
    )


@pytest.mark.parametrize("return_loss_db", [None, 8])
def test_a_dark_layer_still_gets_its_gradient(return_loss_db, rng):
    stack = CASES["deep"](rng).stack.replace(return_loss_db=return_loss_db)
    coefficients = np.exp(1j * rng.uniform(0, 7, stack.size))
    stack.split(coefficients)[3][:] = 0
    operands = leaves(coefficients, gaussian(rng, 2))
    outputs = propagate(stack, *operands)
    assert not outputs.any()
    (gradient,) = torch.autograd.grad(outputs.real.sum(), operands[0])
    step = np.zeros(stack.size, complex)
    stack.split(step)[3][:] = 1e-8 * gaussian(rng, 6)
    change = stack.propagate(coefficients + step, operands[1].detach().numpy()).real.sum()
    assert np.vdot(gradient.numpy(), step).real == pytest.approx(change, rel=1e-6, abs=0)


def test_a_stack_may_be_used_again_before_the_backward_pass(rng):
    stack = CASES["probe"](rng).stack

    def thrice(first, second, inputs):
        once = propagate(stack, first, inputs)
        return propagate(stack, second, propagate(stack, torch.polar(second, first), once))

    operands = leaves(*rng.uniform(1, 2, (2, stack.size)), gaussian(rng, 3, 16))
    assert torch.autograd.gradcheck(thrice, operands, fast_mode=True)


@pytest.mark.parametrize(("batch", "fields"), [((0,), (0,)), ((0,), ()), ((2,), (0, 1))])
def test_empty_batches_are_empty(stack, batch, fields):
    phases, inputs = leaves(np.zeros((*batch, stack.size)), np.ones((*fields, 5)))
    outputs = propagate(stack, phases, inputs)
    assert outputs.shape == (*np.broadcast_shapes(batch, fields), 3)
    outputs.real.sum().backward()
    assert not phases.grad.any()
    assert not inputs.grad.any()


def test_a_stack_is_not_kept_alive(rng):
    stack = CASES["matrices"](rng).stack
    propagate(stack, torch.zeros(stack.size))
    alive = weakref.ref(stack)
    del stack
    gc.collect()
    assert alive() is None


@pytest.mark.parametrize("count", [2, 40])
def test_bad_arguments_are_refused(stack, count):
    good = {"stack": stack, "phases": torch.zeros(2, 1, 20), "inputs": torch.ones(2, count, 5)}
    for change, message in [
        ({"stack": stack.plan()}, "fastsim.Stack"),
        ({"phases": np.zeros(20)}, "phases must be a torch.Tensor"),
        ({"phases": torch.zeros(2, 1, 19)}, r"phases must have shape \(\.\.\., 20\)"),
        ({"phases": torch.zeros(())}, "phases must have shape"),
        ({"phases": torch.zeros(3, 1, 20)}, r"\(3, 1\), and of the inputs, .* do not broadcast"),
        ({"phases": good["phases"] / 0}, "phases hold NaN"),
        ({"phases": 1j / good["phases"]}, "phases hold NaN"),
        ({"phases": good["phases"].to("meta")}, "CPU only"),
        ({"inputs": good["inputs"] / 0}, "inputs holds NaN"),
        ({"inputs": good["inputs"][..., 1:]}, r"inputs must have shape \(\.\.\., 5\)"),
        ({"inputs": [1.0] * 5}, "inputs must be a torch.Tensor"),
        ({"threads": 0}, "threads"),
    ]:
        with pytest.raises(fs.InputError, match=message):
            propagate(**good | change)


def test_a_layer_says_that_the_network_behind_its_phases_gets_no_gradient(stack):
    chosen = torch.nn.Linear(2, stack.size)(torch.ones(2))
    with pytest.warns(UserWarning, match="no gradient.*propagate") as caught:
        SimLayer(stack, phases=chosen)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        SimLayer(stack, phases=chosen.detach())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [2, 40])
@pytest.mark.parametrize("return_loss_db", [None, 10])
@pytest.mark.parametrize("options", [{}, {"bits": 2}, {"codebook": [1, -0.5j, -1]}])
def test_a_grad_scaler_skips_the_steps_that_overflow(options, return_loss_db, count, rng):
    layer = SimLayer(CASES["probe"](rng).stack.replace(return_loss_db=return_loss_db), **options)
    inputs, start = torch.ones(count, 16, requires_grad=True), layer.phases.detach().clone()
    optimizer = torch.optim.SGD(layer.parameters(), lr=1e-6)
    scaler = torch.amp.GradScaler("cpu", init_scale=2.0**120, backoff_factor=2.0**-100)
    for overflows in True, False:
        inputs.grad = layer.phases.grad = None
        scaler.scale(1e5 * layer(inputs).real.sum()).backward()
        scaler.step(optimizer)
        scaler.update()
        assert inputs.grad.isfinite().all() != overflows
        assert torch.equal(layer.phases, start) == overflows


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "error::torch.jit.TracerWarning")
@pytest.mark.parametrize("count", [2, 40])
@pytest.mark.parametrize("options", [{}, {"bits": 2}, {"codebook": [1, -0.5j, -1]}])
def test_a_traced_layer_follows_its_phases(stack, options, count):
    layer = SimLayer(stack, **options)
    traced = torch.jit.trace(layer, torch.ones(count, 5))
    layer.reset_parameters()
    inputs = torch.randn(3, 5)
    found, expected = traced(inputs), layer(inputs)
    torch.testing.assert_close(found, expected)
    gradients = [torch.autograd.grad(one.abs().sum(), layer.phases) for one in (found, expected)]
    torch.testing.assert_close(*gradients)
    with pytest.raises(RuntimeError, match="Python"):
        torch.jit.save(traced, io.BytesIO())


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "error::torch.jit.TracerWarning")
def test_onnx_is_refused(stack):
    with pytest.raises(fs.InputError, match="ONNX"):
        torch.onnx.export(SimLayer(stack), (torch.ones(5),), io.BytesIO(), dynamo=False)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "error::torch.jit.TracerWarning")
def test_a_traced_function_follows_its_arguments(stack):
    def call(phases, inputs):
        return propagate(stack, phases, inputs)

    traced = torch.jit.trace(call, (torch.zeros(20), torch.ones(40, 5)))
    operands = torch.randn(3, 20), torch.randn(3, 5)
    assert torch.equal(traced(*operands), call(*operands))


@pytest.fixture
def three_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(3)
    yield
    torch.set_num_threads(before)


def large_step(stack, threads):
    """Large enough to run on PyTorch's own threads."""
    rng = np.random.default_rng(0)
    operands = leaves(rng.normal(size=(400, stack.size)), gaussian(rng, 400, stack.shape[1]))
    outputs = propagate(stack, *operands, threads=threads)
    gradients = torch.autograd.grad(outputs, operands, outputs)
    return np.hstack([part.detach().numpy() for part in (outputs, *gradients)])


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:os.fork:RuntimeWarning")
@pytest.mark.usefixtures("three_threads")
def test_pytorchs_threads_change_no_result_and_survive_a_fork(rng):
    stack = CASES["probe"](rng).stack
    expected = large_step(stack, 1)
    for threads in 2, 3, 4:
        assert np.array_equal(large_step(stack, threads), expected)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert np.array_equal(pool.apply_async(large_step, (stack, 2)).get(60), expected)


@pytest.mark.usefixtures("three_threads")
def test_an_error_on_pytorchs_threads_reaches_the_caller(rng):
    stack = CASES["probe"](rng).stack.replace(return_loss_db=3)
    coefficients = torch.ones(400, stack.size, dtype=torch.complex64)
    coefficients[-1] = 1e30
    with pytest.raises(fs.ConvergenceError):
        propagate(stack, coefficients, torch.ones(16), threads=3)
