import copy
import io
import pickle
import subprocess
import sys

import numpy as np
import pytest
from stacks import CASES, TOLERANCE, gaussian, relative_error

import fastsim as fs
from fastsim import reference

torch = pytest.importorskip("torch", reason="the torch extra is not installed")
from fastsim.adapters.torch import SimLayer  # noqa: E402

# Few fields are swept one by one, and many are multiplied by the response.
FEW, MANY = (2,), (3, 4)


@pytest.fixture
def case(rng):
    return CASES["matrices"](rng)


@pytest.fixture
def layer(case, rng):
    return SimLayer(case.stack, phases=rng.uniform(0, 7, case.stack.size), dtype=torch.float64)


def fields(rng, layer, leading):
    return torch.from_numpy(gaussian(rng, *leading, layer.stack.shape[1]))


def outputs_and_gradients(layer, inputs):
    inputs = inputs.detach().requires_grad_()
    outputs = layer(inputs)
    loss = (outputs.conj() - 1j).abs().square().sum()
    return outputs, *torch.autograd.grad(loss, [layer.phases, inputs])


@pytest.mark.parametrize("leading", [(), (0,), FEW, (5, 1, 12)])
@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.parametrize("name", ["to ports", "probe", "matrices"])
def test_outputs_agree_with_the_reference(name, dtype, leading, rng):
    case, precision = CASES[name](rng), getattr(torch, dtype)
    layer = SimLayer(case.stack, phases=rng.normal(size=case.stack.size), dtype=precision.to_real())
    inputs = fields(rng, layer, leading).to(precision)
    expected = case.response(layer.phases.detach().numpy())
    outputs, response = layer(inputs).detach(), layer.response().detach()
    assert outputs.dtype == response.dtype == precision
    assert outputs.shape == (*leading, len(expected))
    assert relative_error(response.numpy(), expected) < TOLERANCE[dtype]
    if outputs.numel():
        assert relative_error(outputs.numpy(), inputs.numpy() @ expected.T) < TOLERANCE[dtype]


@pytest.mark.sampled
@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("leading", [(), FEW, MANY])
@pytest.mark.parametrize("batch", [(), (2,)])
def test_gradcheck(case, rng, batch, leading, real):
    start = rng.normal(size=(*batch, case.stack.size))
    layer = SimLayer(case.stack, phases=start, dtype=torch.float64)
    inputs = fields(rng, layer, leading)
    inputs = (inputs.real.clone() if real else inputs).requires_grad_()
    expected = case.stack.propagate(start, inputs.detach().numpy())
    assert relative_error(layer(inputs).detach().numpy(), expected) < 1e-12

    def call(phases, inputs):
        return torch.func.functional_call(layer, {"phases": phases}, (inputs,))

    assert torch.autograd.gradcheck(call, (torch.tensor(start, requires_grad=True), inputs))


def test_gradcheck_of_the_response(layer):
    assert torch.autograd.gradcheck(lambda _: layer.response(), (layer.phases,))


@pytest.mark.parametrize("leading", [FEW, MANY])
@pytest.mark.parametrize(
    "view",
    [
        lambda x: x.conj(),
        lambda x: x.conj().imag,
        lambda x: x.mT.contiguous().mT,
        lambda x: x[..., :1, :].expand(x.shape),
        lambda x: x.to(torch.complex64),
        lambda x: x.real.bfloat16(),
    ],
    ids=["conjugate bit", "negative bit", "transposed", "expanded", "complex64", "bfloat16"],
)
def test_awkward_tensors_act_as_clean_ones(layer, rng, view, leading):
    inputs = view(fields(rng, layer, leading))
    clean = torch.tensor(inputs.tolist(), dtype=torch.complex128)
    *expected, by_inputs = outputs_and_gradients(layer, clean)
    expected.append((by_inputs if inputs.is_complex() else by_inputs.real).to(inputs.dtype))
    torch.testing.assert_close(outputs_and_gradients(layer, inputs), expected)


@pytest.mark.parametrize("leading", [FEW, MANY])
def test_the_precision_follows_the_module(layer, rng, leading):
    inputs = fields(rng, layer, leading)
    exact = outputs_and_gradients(layer, inputs)
    single = outputs_and_gradients(layer.float(), inputs.to(torch.complex64))
    assert [part.dtype for part in single] == [torch.complex64, torch.float32, torch.complex64]
    for found, expected in zip(single, exact, strict=True):
        assert 1e-9 < relative_error(found.detach().numpy(), expected.detach().numpy()) < 1e-4
    assert layer(inputs.real.int()).dtype == torch.complex64
    assert layer(inputs).dtype == torch.complex128
    assert layer.double()(inputs.real.float()).dtype == torch.complex128


@pytest.mark.parametrize("bits", [1, 3, 16])
def test_rounding_is_straight_through(layer, rng, bits):
    hidden, inputs = layer.phases.detach().clone(), fields(rng, layer, FEW)
    codewords = reference.quantize(hidden.numpy(), bits)
    rounded = SimLayer(layer.stack, phases=codewords, dtype=torch.float64)
    layer.bits = bits
    np.testing.assert_allclose(layer.applied_phases(), codewords, rtol=1e-15)
    torch.testing.assert_close(
        outputs_and_gradients(layer, inputs), outputs_and_gradients(rounded, inputs)
    )
    assert torch.equal(layer.phases, hidden)


def saved_and_loaded(layer):
    file = io.BytesIO()
    torch.save(layer.state_dict(), file)
    fresh = SimLayer(layer.stack, bits=layer.bits, dtype=torch.float64)
    fresh.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    return fresh


@pytest.mark.parametrize(
    "duplicate", [copy.deepcopy, lambda layer: pickle.loads(pickle.dumps(layer)), saved_and_loaded]
)
def test_copies_are_equal_and_independent(layer, rng, duplicate):
    layer.bits, inputs = 4, fields(rng, layer, FEW)
    expected = layer(inputs)
    twin = duplicate(layer)
    assert torch.equal(twin(inputs), expected)
    twin.reset_parameters()
    assert not torch.equal(twin(inputs), expected)
    assert torch.equal(layer(inputs), expected)


def test_the_start_follows_the_seed_and_given_phases_are_copied(case):
    with torch.random.fork_rng():
        starts = [(torch.manual_seed(seed), SimLayer(case.stack).phases)[1] for seed in (1, 1, 2)]
    assert torch.equal(starts[0], starts[1])
    assert not torch.equal(starts[0], starts[2])
    SimLayer(case.stack, phases=starts[0].detach()).reset_parameters()
    assert torch.equal(starts[0], starts[1])


def test_changing_the_inputs_before_backward_is_noticed(layer, rng):
    inputs = fields(rng, layer, FEW)
    loss = layer(inputs).abs().sum()
    inputs += 1
    with pytest.raises(RuntimeError, match="inplace"):
        loss.backward()


def test_a_compiled_model_may_hold_the_layer(layer, rng):
    inputs = fields(rng, layer, FEW)

    def loss():
        return layer(2 * inputs).real.sum() + layer.response().imag.sum()

    found = torch.autograd.grad(torch.compile(loss, backend="eager")(), layer.phases)
    torch.testing.assert_close(found, torch.autograd.grad(loss(), layer.phases))


@pytest.mark.parametrize("leading", [FEW, MANY])
def test_bad_inputs_are_refused(layer, rng, leading):
    good = fields(rng, layer, leading)
    for inputs, message in [
        (good.to("meta"), "CPU only, but the inputs are on 'meta'"),
        (good.to_sparse(), "dense"),
        (good.numpy(), "torch.Tensor"),
        (good[..., 1:], r"shape \(\.\.\., 5\)"),
        (good.sum(), r"shape \(\.\.\., 5\)"),
        (good / 0, "NaN"),
    ]:
        with pytest.raises(fs.InputError, match=message):
            layer(inputs)
    with pytest.raises(fs.InputError, match="CPU only, but the phases are on 'meta'"):
        layer.to("meta")(good)


@pytest.mark.parametrize("bits", [None, 3])
def test_phases_that_diverged_are_refused(layer, bits):
    layer.bits, layer.phases.data[0] = bits, np.nan
    with pytest.raises(fs.InputError, match="NaN"):
        layer.response()


@pytest.mark.parametrize(
    "option",
    [
        {"stack": None},
        {"phases": np.zeros(3)},
        {"phases": np.zeros(20, complex)},
        {"bits": 0},
        {"dtype": torch.int64},
        {"threads": 0},
    ],
)
def test_bad_options_are_refused(case, option):
    with pytest.raises(fs.InputError, match=next(iter(option))):
        SimLayer(**{"stack": case.stack, **option})


def test_a_missing_torch_names_the_install_command():
    code = "import sys; sys.modules['torch'] = None; import fastsim.adapters.torch"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "MissingExtraError" in run.stderr
    assert 'pip install ".[torch]"' in run.stderr
