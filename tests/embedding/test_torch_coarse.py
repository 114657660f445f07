"""SimLayer with atoms of a few states."""

import copy
import pickle

import numpy as np
import pytest
from stacks import CASES, gaussian, relative_error

import fastsim as fs

torch = pytest.importorskip("torch", reason="the torch extra is not installed")
from fastsim.adapters.torch import SimLayer  # noqa: E402

STATES = {
    "1 bit": {"bits": 1},
    "3 bits": {"bits": 3},
    "lossy": {"codebook": [0.9, 0.4j, -0.7 + 0.1j, -0.8j, 0.5 + 0.5j]},
    "on and off": {"codebook": [0.0, 1.0]},
    "an arc": {"codebook": 2 * np.exp(1j * np.array([0.1, 1.7, 0.9, 2.2]))},
}


@pytest.fixture
def case(rng):
    return CASES["matrices"](rng)


@pytest.fixture(params=STATES)
def options(request):
    return STATES[request.param]


@pytest.fixture
def layer(case, options):
    torch.manual_seed(0)
    return SimLayer(case.stack, dtype=torch.float64, **options)


def coefficients(layer):
    if layer.codebook is None:
        return np.exp(2j * np.pi * layer.applied_codewords() / 2**layer.bits)
    return layer.codebook[layer.applied_codewords()]


@pytest.mark.parametrize(("hardness", "training"), [(None, True), (1, True), (0.3, False)])
def test_atoms_take_exact_states(case, layer, hardness, training):
    layer.hardness = hardness
    found = layer.train(training).response().detach().numpy()
    assert relative_error(found, case.response(coefficients(layer))) < 1e-12
    turned = np.abs(coefficients(layer)) * np.exp(1j * layer.applied_phases())
    np.testing.assert_allclose(turned, coefficients(layer), atol=1e-12)


@pytest.mark.parametrize("hardness", [0, 0.4, 0.9])
def test_soft_atoms_have_the_gradient_of_their_draw(layer, hardness):
    def response(_):
        torch.manual_seed(1)
        return layer.response()

    layer.hardness = hardness
    assert torch.autograd.gradcheck(response, (layer.phases,), fast_mode=True)
    assert torch.equal(layer.response(), layer.response()) == (hardness == 0)


@pytest.mark.filterwarnings("ignore::fastsim.ModelWarning")
def test_a_fit_is_a_start(case, options, rng):
    result = fs.fit(case.stack, gaussian(rng, *case.stack.shape), effort=0.02, **options)
    start = result.phases if "bits" in options else result.coefficients
    layer = SimLayer(case.stack, phases=start, **options)
    assert np.array_equal(layer.applied_codewords(), result.codewords)


def test_hardening_comes_close_to_a_planted_design(options, rng):
    stack = fs.Stack.from_matrices([gaussian(rng, 24, 6)], gaussian(rng, 8, 24))
    torch.manual_seed(0)
    planted, layer = SimLayer(stack, **options), SimLayer(stack, **options)
    target, optimizer = planted.response().detach(), torch.optim.Adam(layer.parameters())
    start = (layer.response() - target).norm()
    for hardness in torch.linspace(0, 1, 200):
        layer.hardness, optimizer.param_groups[0]["lr"] = hardness, 0.3 * (1 - hardness.item())
        optimizer.zero_grad()
        (layer.response() - target).norm().backward()
        optimizer.step()
    assert (layer.response() - target).norm() < start / 2


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_copies_keep_the_states_and_the_hardness(layer, duplicate):
    layer.hardness = 0
    twin = duplicate(layer)
    assert torch.equal(twin.response(), layer.response())
    assert torch.equal(twin.eval().response(), layer.eval().response())


def test_bad_settings_are_refused_and_change_nothing(case):
    stack, layer = case.stack, SimLayer(case.stack, codebook=torch.tensor([1, -1j]))
    for name, value in ("hardness", 1.5), ("hardness", np.nan), ("hardness", "soft"), ("bits", 2):
        with pytest.raises(fs.InputError, match=name):
            setattr(layer, name, value)
    assert (layer.hardness, layer.bits, len(layer.codebook)) == (None, None, 2)
    for states in [1], [1, 1], [1, np.nan], "ab", fs.TwoPorts.from_parameters(0, [1, -1], 0):
        with pytest.raises(fs.InputError, match="codebook"):
            SimLayer(stack, codebook=states)
    with pytest.raises(fs.InputError, match="give bits or a codebook"):
        SimLayer(stack).hardness = 0.5
    with pytest.raises(fs.InputError, match="give bits or a codebook"):
        SimLayer(stack).applied_codewords()
