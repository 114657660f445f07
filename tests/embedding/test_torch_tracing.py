"""A recording of PyTorch's operations stays differentiable, or is refused."""

import pytest

import fastsim as fs

torch = pytest.importorskip("torch", reason="the torch extra is not installed")
from embedding.torch_models import MODELS, STATES, assert_same, gradient, leaf, narrow  # noqa: E402
from torch import func  # noqa: E402
from torch.autograd import grad  # noqa: E402
from torch.fx.experimental.proxy_tensor import make_fx  # noqa: E402

from fastsim.adapters.torch import SimLayer, propagate  # noqa: E402

# PyTorch's own forward mode uses torch.jit.script.
pytestmark = pytest.mark.filterwarnings("ignore:`torch.jit.script`:DeprecationWarning")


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
