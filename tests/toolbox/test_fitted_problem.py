"""`tolerances` judges the very problem that was fitted."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from stacks import gaussian, grid

import fastsim as fs

pytestmark = pytest.mark.filterwarnings("ignore:.*radiates:fastsim.ModelWarning")

ENDS, ATOMS = grid(2, 1), grid(3, 2)
PLAIN = fs.Stack(ENDS, [ATOMS] * 2, 1.0, probe=grid(2, 2))
STATES = np.array([0.9, 0.5j, -0.7 + 0.1j, 0.1 - 0.3j])
TWO_PORTS = fs.TwoPorts.from_parameters(0.2j * STATES, STATES, 0.1)
GAINS = ["none", "scalar", "real", "rows", "columns", "blocks", "shared"]


def draw_stack(rng, may_reflect):
    stack = fs.Stack(
        ENDS,
        [ATOMS, grid(2, 2, 0.6)],
        rng.uniform(1, 2, 3),
        probe=grid(2, 2),
        area=[None, 0.2][rng.integers(2)],
        loss_db=rng.choice([0, 1]),
        conjugate=bool(rng.integers(2)),
        frequencies=[None, [0.95, 1.05]][rng.integers(2)],
        return_loss_db=[None, 15][rng.integers(1 + may_reflect)],
    )
    if rng.integers(2):
        stack = stack.replace(atom_gains=np.exp(0.1 * gaussian(rng, stack.size)))
    chained = fs.chain(stack, gaussian(rng, 4, 4) / 4, stack.reversed())
    matrices = fs.Stack.from_matrices(stack.hops()[:-1], stack.hops()[-1])
    return [stack, stack.reversed(), chained, matrices][rng.integers(4)]


def draw_goal(rng, stack, kind):
    batch = [(), (3,), (2, 1)][rng.integers(3)]
    *band, outputs, inputs = stack.response(np.zeros(stack.size)).shape
    target = gaussian(rng, *batch, *band, outputs, inputs)
    if kind in GAINS:
        blocks = 2 if kind == "blocks" else None
        options = {"gain": kind, "blocks": blocks, "efficiency_weight": rng.choice([0, 0.01])}
        return target, options, "nmse", batch
    if kind == "loss":
        each = target.reshape(-1, *band, outputs, inputs)
        losses = [lambda r, t=t: (np.sum(np.abs(r - t) ** 2), 2 * (r - t)) for t in each]
        return fs.Loss(losses), {}, "value", (len(each),)
    return kind(target.mT, rng.uniform(20, 70)), {}, "rate", batch


@pytest.mark.parametrize("kind", [*GAINS, "loss", fs.SumRate, fs.MinRate], ids=str)
@pytest.mark.parametrize(
    "atoms",
    [{}, {"bits": 2}, {"codebook": STATES}, {"codebook": TWO_PORTS}],
    ids=["continuous", "bits", "codebook", "two-ports"],
)
def test_without_a_fault_the_figure_is_the_results_own(kind, atoms, request):
    rng = np.random.default_rng(list(request.node.name.encode()))
    two_ports = atoms.get("codebook") is TWO_PORTS
    stack = draw_stack(rng, may_reflect=not two_ports)
    goal, options, figure, batch = draw_goal(rng, stack, kind)
    if rng.integers(2):
        start = np.angle(rng.choice(STATES, (*batch, stack.size)))
        options |= {"start": start, "frozen": rng.random(stack.size) < 0.3}
    result = fs.fit(stack, goal, iterations=8, restarts=1, **options, **atoms)

    levels = {"phase_error_deg": 0, "stuck_share": 0}
    if stack.parts[0].planes:
        levels |= {"gap_error": 0, "offset_error": 0, "propagation": "rayleigh"}
    told = {name: options[name] for name in ("gain", "blocks") if name in options} | atoms
    for design, terms in [(pickle.loads(pickle.dumps(result)), {}), (result.phases, told)]:
        for curve in fs.tolerances(stack, design, goal, levels=levels, trials=1, **terms).values():
            assert_allclose([curve.nominal, curve.mean[0]], np.mean(getattr(result, figure)), 1e-8)


def nominal(design, figure, **options):
    curves = fs.tolerances(PLAIN, design, figure, levels={"stuck_share": 0}, trials=1, **options)
    return curves["stuck_share"].nominal


@pytest.mark.parametrize("terms", [{"gain": "rows"}, {"gain": "blocks", "blocks": 2}], ids=str)
def test_a_gain_that_is_given_overrules_the_results(terms, rng):
    target = gaussian(rng, 4, 2)
    result = fs.fit(PLAIN, target, iterations=50, **terms)
    assert nominal(result, target, gain=terms["gain"]) == pytest.approx(result.nmse)
    assert nominal(result, target, gain="scalar") == nominal(result.phases, target) > result.nmse
    assert_allclose(nominal(result, np.linalg.norm), np.linalg.norm(PLAIN.response(result.phases)))
    with pytest.raises(fs.InputError, match="gain"):
        nominal(result, target, gain=result.gain)


def test_atoms_stick_in_every_state_of_the_fit_and_in_no_other():
    wires, seen = fs.Stack.from_matrices([np.ones((40, 1)) / 8]), []
    start, frozen = np.r_[0.2, np.full(39, STATES[0])], np.ones(40, bool)
    result = fs.fit(wires, np.ones((40, 1)), codebook=STATES, start=start, frozen=frozen)
    fs.tolerances(wires, result, lambda r: seen.append(r) or 0, levels={"stuck_share": 1})
    assert_allclose(np.unique(np.round(8 * np.array(seen[1:]), 9)), np.sort(STATES))


def test_phases_that_do_not_tell_their_amplitudes_are_not_guessed_in_silence(rng):
    target, frozen = gaussian(rng, 4, 2), np.arange(12) < 2
    result = fs.fit(PLAIN, target, codebook=STATES, start=np.ones(12), frozen=frozen, iterations=9)
    with pytest.warns(fs.ModelWarning, match="2 of the design's 12 .* nearest state") as caught:
        assert nominal(result.phases, target, codebook=STATES) == pytest.approx(result.nmse)
    assert caught[0].filename == __file__
    with pytest.raises(fs.InputError, match="must be that of a state"):
        nominal(result.phases, target, codebook=TWO_PORTS)
    with pytest.raises(fs.InputError, match=r"states 0 and 1 .* have one phase"):
        nominal(np.zeros(12), target, codebook=[0, 1, -1])
