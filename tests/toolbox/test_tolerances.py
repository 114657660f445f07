import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import fastsim as fs

grid = fs.Plane.grid
ENDS, ATOMS = grid(2, 1), grid(3, 3)
PLAIN = fs.Stack(ENDS, [ATOMS] * 2, 1.0, probe=ENDS)
BAND = fs.Stack(ENDS, [ATOMS] * 2, 1.0, frequencies=[0.95, 1.05])
MATRICES = fs.Stack.from_matrices(PLAIN.hops()[:-1], PLAIN.hops()[-1])
CHAIN = fs.chain(BAND, fs.rayleigh_channel(9, 9, draws=2) / 6, BAND.reversed())
ZEROS = np.zeros(PLAIN.size)
OF_ATOMS = ["phase_error_deg", "stuck_share", "return_loss_db"]
OF_GEOMETRY = ["gap_error", "offset_error", "propagation"]


def responses_under(stack, design, levels, **options):
    seen = []
    fs.tolerances(stack, design, lambda r: seen.append(r) or 0, levels=levels, **options)
    return np.array(seen[1:])


@pytest.mark.parametrize(
    "stack",
    [PLAIN, BAND, MATRICES, CHAIN, PLAIN.reversed()],
    ids=["plain", "band", "matrices", "chain", "reversed"],
)
def test_each_fault_that_applies_costs_more_as_it_grows(stack, rng):
    phases = rng.normal(size=stack.size)
    curves = fs.tolerances(stack, phases, stack.response(phases), trials=3)
    assert set(curves) == {*OF_ATOMS, *([] if stack is MATRICES else OF_GEOMETRY)}
    for name, curve in curves.items():
        assert curve.nominal < 1e-25
        rising = curve.mean[::-1] if name == "return_loss_db" else curve.mean
        assert (np.diff(rising) >= 0).all()
        assert rising[-1] > 1e-6 or name == "stuck_share"


def test_atoms_err_by_the_stated_amounts():
    wires = fs.Stack.from_matrices([np.ones((5000, 1))])
    zeros = np.zeros(wires.size)
    errors = responses_under(wires, zeros, {"phase_error_deg": 5}, trials=2)
    assert np.angle(errors, deg=True).std() == pytest.approx(5, rel=0.03)
    assert not np.allclose(*errors)
    with pytest.warns(fs.ModelWarning, match="no state of the codebook.* amplitude of 1"):
        held = responses_under(wires, zeros, {"stuck_share": 0.2}, codebook=[0.5j, -0.7], trials=2)
    shares = [np.isclose(held, state).mean() for state in (1, 0.5j, -0.7)]
    assert_allclose(shares, [0.8, 0.1, 0.1], atol=0.015)


def test_planes_move_by_the_stated_amounts():
    def place(dx, dy, gap):
        return gap + 1j * (dx + dy)

    stack = fs.Stack(grid(1, 1), [grid(1, 1)], 2.0, propagation=place)
    gaps = responses_under(stack, [0.0], {"gap_error": 0.1}, trials=100)
    assert_allclose(gaps.mean(), 2, atol=0.04)  # four standard errors
    assert_allclose(gaps.std(), 0.1, atol=0.028)
    # Two planes move, each along two axes.
    offsets = responses_under(stack, [0.0], {"offset_error": 0.1}, trials=100)
    assert_allclose([offsets.real.std(), offsets.imag.std()], [0, 0.2], atol=0.04)
    assert "propagation" not in fs.tolerances(stack, [0.0], [[1]], trials=1)


@pytest.mark.parametrize(("name", "level"), [("propagation", "angular"), ("return_loss_db", 12)])
def test_a_fault_that_is_not_random_is_that_stack(name, level):
    other = fs.Stack(ENDS, [ATOMS] * 2, 1.0, frequencies=BAND.frequencies, **{name: level})
    expected = fs.chain(other, CHAIN.parts[1], other.reversed()).response(np.ones(CHAIN.size))
    assert_allclose(responses_under(CHAIN, np.ones(CHAIN.size), {name: level}), [expected])


def test_the_nominal_figure_is_the_fits():
    channels = fs.rayleigh_channel(ATOMS, 2, draws=6).reshape(3, 2, 2, 9)
    energy = fs.Loss(lambda response: (np.sum(np.abs(response - 1) ** 2), 2 * (response - 1)))
    for goal, options, figure in [
        (channels.mT, {"gain": "columns"}, "nmse"),
        (fs.SumRate(channels, 10), {}, "rate"),
        (fs.MinRate(channels[0], 10), {}, "rate"),
        (energy, {}, "value"),
    ]:
        result = fs.fit(BAND, goal, iterations=60, bits=3, **options)
        levels = {"phase_error_deg": [0, 40]}
        (curve,) = fs.tolerances(BAND, result, goal, levels=levels, **options).values()
        assert_allclose([curve.nominal, curve.mean[0]], np.mean(getattr(result, figure)))
        assert (curve.mean[1] < curve.nominal) == (figure == "rate")


def test_a_rate_keeps_the_powers_of_the_design():
    channel = fs.rayleigh_channel(2, 2, path_loss_db=[0, 6])
    result = fs.fit(PLAIN, fs.SumRate(channel, 20), iterations=60)

    def rate(response):
        return np.log2(1 + fs.sinr(channel @ response, 20, result.powers)).sum()

    ours, by_hand = (
        fs.tolerances(PLAIN, result.phases, figure, levels={"stuck_share": 0.3})["stuck_share"]
        for figure in (fs.SumRate(channel, 20), rate)
    )
    assert_allclose(ours.values, by_hand.values)


def test_two_ports_suffer_like_the_return_loss_that_they_restate():
    states, rho = np.exp(0.5j * np.pi * np.arange(4)), 10 ** (-12 / 20)
    atoms = fs.TwoPorts.from_parameters(
        *np.outer([1j * rho, np.sqrt(1 - rho**2), 1j * rho], states)
    )
    goal = fs.SumRate(fs.rayleigh_channel(2, 2, draws=2), 20)
    result = fs.fit(PLAIN, goal, codebook=atoms, iterations=40)
    ours = fs.tolerances(PLAIN, result, goal, codebook=atoms, trials=2)
    assert_allclose(ours["gap_error"].nominal, result.rate.mean())
    assert set(ours) == set(fs.tolerances(PLAIN, result, goal, trials=1))
    reflecting = PLAIN.replace(return_loss_db=12)
    theirs = fs.tolerances(reflecting, states[result.codewords], goal, bits=2, trials=2)
    assert set(theirs) - set(ours) == {"return_loss_db"}
    for name, curve in ours.items():
        assert_allclose(curve.values, theirs[name].values, rtol=1e-6)
    assert len(PLAIN.plot_field(result.coefficients[0], ax=Figure().subplots()).images) == 4


def test_a_discrete_fit_sticks_in_its_own_states():
    wires = fs.Stack.from_matrices([np.ones((20, 1)) / 5])
    result = fs.fit(wires, np.resize([1, -1], (20, 1)), bits=1, iterations=30)
    assert_allclose(responses_under(wires, result, {"stuck_share": 1}) ** 2, 1 / 25)


def test_reflections_that_do_not_converge_spare_the_other_curves(monkeypatch):
    # A stack that really defeats the solver takes seconds to do so.
    def response(stack, atoms, threads, solve=fs.Stack.response):
        if stack.return_loss_db == (10, 10):
            raise fs.ConvergenceError("the reflections do not converge")
        return solve(stack, atoms)

    monkeypatch.setattr(fs.Stack, "response", response)
    arguments = (PLAIN, ZEROS, np.eye(2))
    with pytest.warns(fs.ModelWarning, match="at return_loss_db = .* is NaN"):
        curves = fs.tolerances(*arguments, trials=1)
    assert np.isnan(curves["return_loss_db"].mean).tolist() == [True, False, False, False]
    curves["return_loss_db"].plot(ax=Figure().subplots())
    with pytest.raises(fs.ConvergenceError):
        fs.tolerances(*arguments, levels={"return_loss_db": 10})


def test_curves_draw_their_means():
    for curve in fs.tolerances(PLAIN, ZEROS, np.eye(2), trials=2).values():
        ax = Figure().subplots()
        assert curve.plot(ax=ax, label="ours") is ax
        mean, nominal = ax.lines
        assert_allclose(mean.get_ydata(), curve.mean)
        assert (mean.get_label(), nominal.get_ydata()[0]) == ("ours", curve.nominal)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"stack": MATRICES, "levels": {"gap_error": 0.1}}, "matrices has no gaps"),
        ({"stack": MATRICES, "levels": {"offset_error": 0.1}}, "matrices has no positions"),
        ({"stack": MATRICES, "levels": {"propagation": "angular"}}, "does not apply"),
        ({"stack": None}, "needs a Stack"),
        ({"levels": {"gap_eror": 0.1}}, "did you mean 'gap_error'"),
        ({"levels": ["gap_error"]}, "must map faults"),
        ({"levels": {"stuck_share": [5]}}, "from 0 to 1"),
        ({"levels": {"stuck_share": []}}, "no levels"),
        ({"levels": {"propagation": "fresnel"}}, "rayleigh, angular"),
        ({"design": ZEROS[1:]}, "design must have shape"),
        ({"design": [ZEROS] * 3}, "batch shape"),
        ({"figure": np.eye(3)}, "target must have shape"),
        ({"figure": lambda response: 1 / 0}, "raised ZeroDivisionError"),
        ({"figure": lambda response: np.nan}, "NaN"),
        ({"figure": np.abs}, "one number"),
        ({"figure": np.sum}, "must be real"),
        ({"figure": np.linalg.norm, "gain": "rows"}, "for a target matrix"),
        ({"trials": 0}, "trials"),
    ],
)
def test_refusals(changes, cause):
    with pytest.raises(fs.InputError, match=cause):
        fs.tolerances(**{"stack": PLAIN, "design": ZEROS, "figure": np.eye(2)} | changes)


def test_a_probe_too_wide_for_the_other_model_costs_only_that_level():
    wide = fs.Stack(ENDS, [ATOMS], 1, probe=fs.Plane.grid(2, 1, 1e7))
    with pytest.warns(fs.ModelWarning, match="would take too long") as caught:
        curves = fs.tolerances(wide, np.zeros(9), np.eye(2), trials=1)
    assert {each.filename for each in caught} == {__file__}
    assert np.isnan(curves["propagation"].mean).tolist() == [False, True]
