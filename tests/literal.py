"""A transmitter's operators by the literal equations, from positions and atoms alone."""

import functools

import numpy as np
from scipy.linalg import block_diag

from fastsim import reference


def dense_response(planes, gaps, coefficients, *, scale=1, **options):
    """At f / f0 = `scale`. `planes` are positions, and `walls` a factor on each hop."""
    hops = [
        reference.hop(scale * before, scale * after, scale * gap, 0.25 * scale**2) * walls
        for before, after, gap, walls in zip(
            planes, planes[1:], gaps, options.get("walls", np.ones(len(gaps))), strict=False
        )
    ]
    hops = [hop.conj() for hop in hops] if options.get("conjugate") else hops
    if (return_loss_db := options.get("return_loss_db", np.inf)) == np.inf:
        return reference.response(hops, coefficients)
    atoms, inputs = reference.two_ports(coefficients, return_loss_db), len(planes[0])
    return reference.network([*map(reference.matched_gap, hops)], atoms, inputs)[inputs:, :inputs]


def _response(config, stage, stack, atoms, scale=1):
    hardware, leak = config.hardware, 10 ** (-config.hardware.isolation_db / 20)
    coefficients = atoms if np.iscomplexobj(atoms) else np.exp(1j * atoms)
    losses = np.repeat(np.broadcast_to(stage.loss_db, stage.layers), stack.layer_sizes)
    return dense_response(
        [plane.positions for plane in stack.planes],
        np.broadcast_to(stage.gap, stage.layers),
        coefficients * 10 ** (-losses / 20),
        scale=scale,
        conjugate=hardware.conjugate,
        return_loss_db=hardware.return_loss_db,
        walls=[
            1
            if a.tiles is None or b.tiles is None
            else np.where(b.tiles[:, None] == a.tiles, 1, leak)
            for a, b in zip(stack.planes, stack.planes[1:], strict=False)
        ],
    )


@functools.cache
def literal(transmitter):
    """P, Q over all T slots, and the ideal Q. In direct, the ramp comes after the stack."""
    config, system, sim1, sim2 = (
        transmitter.config,
        transmitter.config.system,
        transmitter.sim1,
        transmitter.sim2,
    )
    count, centred = system.subcarriers, system.dc == "centre"
    ideal = reference.ofdm_target(system.ports, count, system.cp, centred)
    if sim2 is not None:
        Q = [_response(config, config.sim2, sim2.stack, atoms) for atoms in sim2.atoms()]
        return _response(config, config.sim1, sim1.stack, sim1.atoms), np.array(Q), ideal
    offsets = (np.arange(count) - (count // 2 if centred else (count - 1) / 2)) / count
    blocks = [
        np.split(_response(config, config.sim1, sim1.stack, sim1.atoms, scale), count, axis=1)[k]
        for k, scale in enumerate(1 + offsets * system.bandwidth_hz / system.carrier_hz)
    ]
    ramp = np.exp(1j * reference.feed_phases(1, count, system.cp, config.feed.bits, centred))
    return block_diag(*blocks), np.kron(ramp[:, None], np.eye(system.ports)), ideal
