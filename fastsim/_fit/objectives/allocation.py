"""The best shares of the fed power for a link that stands still.

The kernels climb from equal shares to the nearest optimum, which keeps every stream alive for the
next step of the phases. A design is judged by the wider search here; docs/methods.md explains it.
Gains are `(..., users, streams)`: power gains over the noise, at the whole fed power.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from fastsim import _native
from fastsim._base import Complexes, Reals
from fastsim._wireless import sinr_of_powers, water_filling

_EVERY_SET_UP_TO = 6  # users
_GREEDY_STARTS = 16
_MOST_TOGGLED = 32  # users
_ENTRIES = 2**20  # of the gains of all candidates that are held at once
_TRADING_STEPS, _PATIENCE = 60, 6
_EVENING_ROUNDS, _EVENING_STEPS = 10, np.array([0, 0.1, 0.3, 0.6, 1])[:, None, None, None]
_LASTING, _PASSING = 0.15, 0.5  # how a user's lag raises its weight: for good, and for one step


def allocate(links: Complexes, sharing: str) -> Reals:
    """Shares `(batch, bands, users)`, for `links` over the noise at equal shares."""
    gains = _gains(links)
    powers = _climbed(gains, sharing)
    (_, bands, users), flat = powers.shape, powers.reshape(-1, powers.shape[-1])
    if sharing == "best_sum" and users > 1:
        each = gains.reshape(-1, users, users)
        doubtful = np.flatnonzero(_fewer_may_do_better(each, flat))
        sets = 2**users if users <= _EVERY_SET_UP_TO else max(users, _GREEDY_STARTS)
        count = max(1, _ENTRIES // (sets * users**2))
        for first in range(0, len(doubtful), count):
            rows = doubtful[first : first + count]
            flat[rows] = _best_sum(each[rows], flat[rows])
    elif bands > 1 and users > 1:
        powers = _evened(gains, _traded(gains, powers))
    # A hair below, so that no sum of them rounds to more than 1.
    return (1 - 1e-14) * powers


def link_rates(links: Complexes, powers: Reals, sharing: str) -> tuple[Reals, Reals]:
    """Each user's mean over the bands in bit/s/Hz, and their sum or their minimum."""
    rates = _nats(_gains(links), powers).mean(axis=1) / math.log(2)
    return rates, rates.min(axis=1) if sharing == "balanced" else rates.sum(axis=1)


def _gains(links: Complexes) -> Reals:
    return np.abs(links) ** 2 * links.shape[-1]


def _nats(gains: Reals, powers: Reals) -> Reals:
    return np.log1p(sinr_of_powers(gains * powers[..., None, :], 1))


def _shares(powers: NDArray[np.bool_] | Reals) -> Reals:
    return powers / np.maximum(powers.sum(axis=-1, keepdims=True), 1e-300)


def _climbed(gains: Reals, sharing: str) -> Reals:
    """By the kernels' rule, among the users who hear anything."""
    powers = np.empty(gains.shape[:-1])
    links = np.sqrt(gains / gains.shape[-1]).astype(complex, order="C")
    _native.share_power(links.reshape(-1, *gains.shape[-2:]), sharing, powers)
    return _shares(powers)


def _fewer_may_do_better(gains: Reals, powers: Reals) -> NDArray[np.bool_]:
    """By a dual bound on all users but one, without interference. It spares most fitted links."""
    price = gains.shape[-1] - 1
    ratios = np.maximum(gains.diagonal(axis1=1, axis2=2) / price, 1)
    profits = np.log(ratios) + 1 / ratios - 1
    return profits.sum(axis=1) - profits.min(axis=1) + price > _nats(gains, powers).sum(axis=1)


def _best_sum(gains: Reals, powers: Reals) -> Reals:
    """The sum rate has a local optimum for nearly every set of users that may be served."""
    users = gains.shape[-1]
    if users <= _EVERY_SET_UP_TO:
        every = (np.arange(1, 2**users)[:, None] >> np.arange(users)) % 2 == 1
        return _best_of_sets(gains, powers, every)
    powers, rows = _best_of_sets(gains, powers, _greedy_sets(gains)), np.arange(len(gains))
    while len(rows) and users <= _MOST_TOGGLED:
        own, last = gains[rows], powers[rows]
        rates = _nats(own, last)
        served = rates > 1e-3 * rates.max(axis=1, keepdims=True)
        powers[rows] = _best_of_sets(own, last, served[:, None] ^ np.eye(users, dtype=bool))
        rows = rows[_nats(own, powers[rows]).sum(axis=1) > 1.001 * rates.sum(axis=1)]
    return powers


def _best_of_sets(gains: Reals, powers: Reals, sets: NDArray[np.bool_]) -> Reals:
    """`powers`, or better ones for one of the `sets` `([links,] sets, users)` of users."""
    wanted = gains.diagonal(axis1=1, axis2=2)[:, None] * sets
    filled, rates = water_filling(wanted), _nats(gains, powers).sum(axis=1)
    # No set carries more than it would without interference.
    link, hopeful = np.nonzero(np.log1p(wanted * filled).sum(axis=2) > rates[:, None])
    if not len(link):
        return powers
    served, own = wanted[link, hopeful] > 0, gains[link]
    climbed = _climbed(own * served[..., None], "best_sum")
    tried = np.stack([climbed, filled[link, hopeful], _shares(served)], axis=1)
    scores = np.full((*wanted.shape[:2], 3), -np.inf)
    scores[link, hopeful] = _nats(own[:, None], tried).sum(axis=2)
    best = np.maximum(scores.max(axis=(1, 2)), rates)
    winners = np.nonzero(scores[link, hopeful] == best[link, None])
    powers = powers.copy()
    powers[link[winners[0]]] = tried[winners]
    return powers


def _greedy_sets(gains: Reals) -> NDArray[np.bool_]:
    """All users; the strongest alone; and each strong one, with those who add to its rate."""
    count, users = gains.shape[:2]
    wanted, alone = gains.diagonal(axis1=1, axis2=2)[:, None], np.eye(users, dtype=bool)
    sets = alone[np.argsort(-wanted[:, 0])[:, :_GREEDY_STARTS]]
    simple = np.concatenate([sets[:, :1], np.ones((count, 1, users), bool)], axis=1)
    leaks, rates = (gains * ~alone).mT, np.log1p(wanted * sets).sum(axis=2)
    for size in range(2, users):
        heard = size + (sets @ leaks)[:, :, None] + leaks[:, None]
        grown = np.log1p(wanted[:, None] * (sets[:, :, None] | alone) / heard).sum(axis=3)
        grown[sets | (sets.sum(axis=2, keepdims=True) < size - 1)] = 0
        if not (better := grown.max(axis=2) > rates).any():
            break
        sets = sets | (alone[grown.argmax(axis=2)] & better[..., None])
        rates = np.maximum(rates, grown.max(axis=2))
    return np.concatenate([simple, sets], axis=1)


def _traded(gains: Reals, levelled: Reals) -> Reals:
    """In a band a user's rate is a mean, so users gain by giving way to each other in turn.

    These are the kernels' steps for a weighted sum, while the weights of those who lag grow.
    """
    users, wanted = gains.shape[-1], gains.diagonal(axis1=2, axis2=3)
    equal, turns = _shares(wanted > 0), (_turns(wanted), _turns(wanted[..., ::-1])[..., ::-1])
    # A stream that is quite off would stay so.
    nearly = (each + (equal - each) * mix for each in turns for mix in (0, 1e-3, 0.2))
    powers = np.stack([levelled, equal, *nearly])
    best, highest = levelled.copy(), np.zeros(len(gains))
    # Shares sum to 1, so the noise is one more unit leak from every stream.
    leaks = gains * ~np.eye(users, dtype=bool) + 1
    prices, idle = np.zeros((*powers.shape[:2], 1, users)), np.zeros(len(gains))
    for _ in range(_TRADING_STEPS):
        signal, rest = wanted * powers, (leaks @ powers[..., None])[..., 0] + 1e-300
        rates = np.log1p(signal / rest).mean(axis=2, keepdims=True)
        worst = rates.min(axis=(2, 3))
        reached = worst.max(axis=0) * (idle < _PATIENCE)
        better = np.flatnonzero(reached > highest)
        best[better] = powers[worst.argmax(axis=0)[better], better]
        # Each link stops by itself, so that no other in its batch changes its result.
        settled = (rates.mean(axis=(2, 3)) < 1.001 * highest).all(axis=0)
        idle = np.where(settled | (idle >= _PATIENCE), idle + 1, 0)
        highest = np.maximum(highest, reached)
        if idle.min() >= _PATIENCE:
            break
        slopes = signal / (signal + rest)
        lag = _lag(rates, slopes)
        prices += _LASTING * lag
        weights = slopes * np.exp(prices - prices.max(axis=3, keepdims=True) + _PASSING * lag)
        harms = ((weights / rest)[..., None, :] @ leaks)[..., 0, :]
        powers = _shares(weights / (harms + 1e-300))
    return best


def _evened(gains: Reals, powers: Reals) -> Reals:
    """Trading may end in mid-swing, so power moves on to those who lag, while that helps."""
    for _ in range(_EVENING_ROUNDS):
        rates = _nats(gains, powers)
        lag = _lag(rates.mean(axis=1, keepdims=True), -np.expm1(-rates))
        tried = _shares(powers * np.exp(_EVENING_STEPS * lag))
        best = _nats(gains, tried).mean(axis=2).min(axis=2).argmax(axis=0)
        powers = tried[best, np.arange(len(best))]
    return powers


def _lag(rates: Reals, slopes: Reals) -> Reals:
    """The log of the factor on each user's powers that would bring it to the users' mean rate."""
    behind = rates.mean(axis=-1, keepdims=True) - rates
    return np.clip(behind / (slopes.mean(axis=-2, keepdims=True) + 1e-100), -3, 3)


def _turns(wanted: Reals) -> Reals:
    """Each band to one user: whoever has least so far takes the best that is left."""
    alone, turns = np.log1p(wanted), np.zeros(wanted.shape)
    totals, rows = np.zeros(wanted.shape[::2]), np.arange(len(wanted))
    for _ in range(wanted.shape[1]):
        user = totals.argmin(axis=1)
        band = np.where(turns.any(axis=2), -1, alone[rows, :, user]).argmax(axis=1)
        turns[rows, band, user] = 1
        totals[rows, user] += alone[rows, band, user]
    return turns * (wanted > 0)
