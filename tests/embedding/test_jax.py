"""The JAX adapter against the same stack in plain JAX, under every transform."""

import gc
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from stacks import gaussian, grid, relative_error

import fastsim as fs

jax = pytest.importorskip("jax")
jnp = jax.numpy

from fastsim.adapters.jax import propagate  # noqa: E402

STACK = fs.Stack(grid(2, 1), [grid(3, 3)] * 2, probe=grid(3, 1))


@pytest.fixture(autouse=True)
def _double_precision():
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", before)


def plain(dense, layers, inputs=None):
    atoms = dense.gains * (layers if jnp.iscomplexobj(layers) else jnp.exp(1j * layers))
    responses = []
    for *hops, readout in dense.routes:
        field = jnp.eye(hops[0].shape[1])
        parts = jnp.split(atoms, np.cumsum(dense.stack.layer_sizes)[:-1], axis=-1)
        for hop, part in zip(hops, parts, strict=True):
            field = part[..., None] * (hop @ field)
        responses.append(readout @ field)
    response = jnp.stack(responses, -3)
    if inputs is not None:
        response = jnp.einsum("...foi,...i->...fo", response, inputs)
    return response if dense.band_axes else response.squeeze(-3 if inputs is None else -2)


def uneven_loss(function):
    """Neither real nor symmetric in the outputs, so that a wrong conjugate would show."""

    def loss(*operands):
        outputs = function(*operands)
        weights = np.exp(0.7j * np.arange(outputs.size)).reshape(outputs.shape)
        return jnp.sum(jnp.abs(outputs - weights) ** 2)

    return loss


def require_equal(ours, theirs, tolerance=1e-10):
    for a, b in zip(jax.tree.leaves(ours), jax.tree.leaves(theirs), strict=True):
        assert (a.shape, a.dtype) == (b.shape, b.dtype)
        assert relative_error(np.asarray(a), np.asarray(b)) < tolerance


@pytest.mark.sampled("narrow", "wideband chain")
@pytest.mark.parametrize("kind", ["phases", "coefficients"])
@pytest.mark.parametrize(
    "axes", [((), None), ((2,), None), ((), (3,)), ((2, 1), (3,)), ((3,), (2, 3)), ((), (40,))]
)
def test_values_and_gradients(dense, rng, kind, axes):
    layers = gaussian(rng, *axes[0], dense.stack.size)
    operands = [layers.real if kind == "phases" else layers]
    if axes[1] is not None:
        operands.append(gaussian(rng, *axes[1], dense.stack.shape[1]))
    ours, theirs = (
        jax.jit(jax.value_and_grad(uneven_loss(function), range(len(operands))))(*operands)
        for function in (partial(propagate, dense.stack), partial(plain, dense))
    )
    require_equal(ours, theirs)
    if axes[0] == () and axes[1] is None:
        require_equal(propagate(dense.stack, *operands), dense.response(*operands))


@pytest.mark.sampled("wideband")
@pytest.mark.parametrize("wanted", [0, 1, (0, 1)], ids=str)
@pytest.mark.parametrize("in_axes", [(0, None), (None, 0), (0, 0)], ids=str)
def test_each_sample_of_nested_vmaps_gets_its_own_gradient(dense, rng, wanted, in_axes):
    shapes = (dense.stack.size,), (2, dense.stack.shape[1])
    layers, inputs = (
        gaussian(rng, *((4, 3) if axis == 0 else (4,)), *shape)
        for axis, shape in zip(in_axes, shapes, strict=True)
    )

    def each(function):
        inner = jax.vmap(jax.value_and_grad(uneven_loss(function), wanted), in_axes)
        return jax.jit(jax.vmap(inner))(layers.real, inputs)

    require_equal(each(partial(propagate, dense.stack)), each(partial(plain, dense)))


def test_jacobians_gradients_through_vmap_and_real_inputs(dense, rng):
    phases, inputs = rng.normal(size=dense.stack.size), rng.normal(size=(3, dense.stack.shape[1]))

    def derivatives(function):
        jacobian = jax.jacrev(lambda *both: function(*both).imag, (0, 1))
        through = jax.grad(uneven_loss(jax.vmap(function, (None, 0))), (0, 1))
        return jax.jit(lambda *both: (jacobian(*both), through(*both)))(phases, inputs)

    require_equal(derivatives(partial(propagate, dense.stack)), derivatives(partial(plain, dense)))


def test_a_reflecting_stack_against_finite_differences_in_a_compiled_loop(rng):
    stack, phases = STACK.replace(return_loss_db=12), rng.normal(size=STACK.size)
    loss = uneven_loss(partial(propagate, stack))
    way = rng.normal(size=stack.size)
    slope = (loss(phases + 1e-5 * way) - loss(phases - 1e-5 * way)) / 2e-5
    assert float(jax.grad(loss)(phases) @ way) == pytest.approx(float(slope), 1e-5)
    fitted = jax.lax.fori_loop(0, 30, lambda _, at: at - 0.5 * jax.grad(loss)(at), phases)
    assert loss(fitted) < loss(phases)


@pytest.mark.parametrize(
    ("phases", "inputs", "result"),
    [
        ("float32", "complex64", "complex64"),
        ("bfloat16", "float16", "complex64"),
        ("float32", "float64", "complex128"),
        ("int32", "complex64", "complex64"),
        ("complex128", "float32", "complex128"),
    ],
)
def test_precision_follows_the_operands(phases, inputs, result):
    layers, fields = jnp.arange(STACK.size).astype(phases), jnp.ones(2, inputs)
    outputs = propagate(STACK, layers, fields)
    exact = np.arange(STACK.size) * (1 + 0j if "complex" in phases else 1)
    assert outputs.dtype == result
    assert relative_error(np.asarray(outputs), STACK.propagate(exact, [1, 1])) < 1e-5


def test_single_precision_is_the_default_of_jax():
    jax.config.update("jax_enable_x64", False)
    gradient = jax.grad(lambda at: jnp.abs(propagate(STACK, at)[0, 0]))(np.ones(STACK.size))
    assert gradient.dtype == np.float32 and gradient.any()


def test_a_list_may_hold_traced_numbers():
    phases = np.ones(STACK.size)
    slope = jax.grad(lambda first: propagate(STACK, phases, [first, 1.0])[0].real)(2.0)
    assert float(slope) == pytest.approx(STACK.response(phases)[0, 0].real)


def test_threads_share_a_stack_and_it_can_be_collected(rng):
    stack, starts = STACK.replace(gap=0.8), rng.normal(size=(24, STACK.size))
    gradient = jax.jit(jax.grad(uneven_loss(partial(propagate, stack))))
    with ThreadPoolExecutor(4) as pool:
        require_equal(list(pool.map(gradient, starts)), list(jax.vmap(gradient)(starts)))
    other = STACK.replace(gap=0.9)
    propagate(other, starts).block_until_ready()
    alive = weakref.ref(other)
    del other
    gc.collect()
    assert alive() is None


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("stack", np.zeros(18)), "must be a fastsim.Stack"),
        ((STACK, np.zeros(17)), r"phases must have shape \(..., 18\)"),
        ((STACK, 1.0), "phases must have shape"),
        ((STACK, "flat"), "phases"),
        ((STACK, jnp.zeros(18, bool)), "phases must be numbers"),
        ((STACK, np.zeros(18), np.zeros(3)), r"inputs must have shape \(..., 2\)"),
        ((STACK, np.zeros((3, 18)), np.zeros((4, 2))), "do not broadcast"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(fs.InputError, match=cause):
        propagate(*arguments)


def test_nan_and_other_derivatives_are_errors_and_never_zeros():
    loss, phases = uneven_loss(partial(propagate, STACK)), np.ones(STACK.size)
    with pytest.raises(Exception, match="phases hold NaN"):
        loss(phases * np.nan).block_until_ready()
    for transform in jax.jacfwd, jax.hessian, lambda f: jax.jacrev(jax.grad(f)):
        with pytest.raises((TypeError, ValueError), match=r"(?i)jvp"):
            transform(loss)(phases)
    assert np.isfinite(loss(phases))


def test_a_missing_jax_names_the_install_command():
    code = "import sys; sys.modules['jax'] = None; import fastsim.adapters.jax"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "MissingExtraError" in run.stderr and 'pip install ".[jax]"' in run.stderr
