"""Wideband stacks, chains and atoms with gains, each beside its dense hops at every frequency."""

import itertools
from dataclasses import dataclass

import numpy as np
import pytest
from stacks import gaussian

import fastsim as fs
from fastsim import reference

BAND = [0.9, 1.0, 1.15]


@dataclass
class Dense:
    stack: fs.Stack
    routes: list  # at each frequency, the hops and then the readout
    band_axes: tuple = ()
    gains: np.ndarray | float = 1.0

    def response(self, layers):
        """`(..., size)` phases or coefficients to `(..., [F,] out, in)`."""
        atoms = self.gains * (layers if np.iscomplexobj(layers) else np.exp(1j * layers))
        found = [
            [reference.response(route[:-1], row, route[-1]) for route in self.routes]
            for row in atoms.reshape(-1, self.stack.size)
        ]
        return np.reshape(found, (*layers.shape[:-1], *self.band_axes, *self.stack.shape))

    def outputs(self, layers, inputs):
        return np.inner(self.response(layers), inputs).transpose(self._order(layers, inputs))

    def _order(self, layers, inputs):
        lead = layers.ndim - 1 + len(self.band_axes)
        return (*range(lead), *range(lead + 1, lead + inputs.ndim), lead)


def free_space(planes, frequency):
    return [
        reference.hop(
            frequency * a.positions, frequency * b.positions, frequency / 2, frequency**2 / 4
        )
        for a, b in itertools.pairwise(planes)
    ]


def narrow(rng):
    hops = [gaussian(rng, 7, 5), gaussian(rng, 9, 7), gaussian(rng, 3, 9)]
    return Dense(fs.Stack.from_matrices(hops[:-1], hops[-1]), [hops])


def wideband(rng, band=BAND):
    planes = [fs.Plane.grid(*size) for size in [(2, 1), (3, 3), (4, 2), (5, 1)]]
    stack = fs.Stack(planes[0], planes[1:-1], probe=planes[-1], frequencies=band)
    return Dense(stack, [free_space(planes, frequency) for frequency in band], (len(band),))


def with_gains(rng):
    dense = narrow(rng)
    gains = gaussian(rng, dense.stack.size)
    return Dense(dense.stack.replace(atom_gains=gains), dense.routes, (), gains)


def wideband_chain(rng):
    planes = [fs.Plane.grid(3, 2), fs.Plane.grid(3, 2), fs.Plane.grid(2, 2)]
    tx = fs.Stack(planes[0], planes[1:], frequencies=BAND)
    rx = fs.Stack(fs.Plane.grid(2, 1), planes[1:2], frequencies=BAND)
    channel, gains = gaussian(rng, len(BAND), 6, 4), gaussian(rng, tx.size + rx.size)
    routes = [
        [*free_space(planes, frequency), matrix, free_space(rx.planes, frequency)[0].T]
        for frequency, matrix in zip(BAND, channel, strict=True)
    ]
    stack = fs.chain(tx, channel, rx.reversed()).replace(atom_gains=gains)
    return Dense(stack, routes, (len(BAND),), gains)


KINDS = {
    "narrow": narrow,
    "wideband": wideband,
    "one frequency": lambda rng: wideband(rng, [1.1]),
    "gains": with_gains,
    "wideband chain": wideband_chain,
}


@pytest.fixture(params=KINDS)
def dense(request, rng):
    return KINDS[request.param](rng)
