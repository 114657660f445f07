"""The peers' losses of a link, each with its slope written out. See `optimisers.Objective`.

A channel is over the noise, at the fed power. There is one problem, so the slots' axis is 1.
"""

from typing import Any


def stream_errors(xp: Any, channel: Any, _: Any, response: Any) -> tuple[Any, Any, None]:
    """The mean of ``sqrt(1 / (1 + SINR))``: ``(ports, 1, feeds)`` into ``(K, users, ports)``."""
    count, users, ports = channel.shape
    link = channel @ response.reshape(ports, count, users).swapaxes(0, 1)
    unwanted, total, by_power = _sinr_terms(xp, link.real**2 + link.imag**2)
    errors = xp.sqrt(unwanted / total) / (count * users)
    slope = channel.conj().mT @ (link * (errors * by_power))
    return errors.sum()[None], slope.swapaxes(0, 1).reshape(response.shape), None


def identity_error(xp: Any, data: Any, _: Any, response: Any) -> tuple[Any, Any, None]:
    """The squared error of the link against the identity, with one gain and a ridge on it."""
    channel, ridge = data
    link = channel @ response[:, 0].T
    gain = xp.trace(link).conj() / (xp.vdot(link, link).real + ridge)
    error = gain * link - xp.eye(len(link), dtype=link.dtype)
    loss = xp.vdot(error, error).real + ridge * abs(gain) ** 2
    return loss[None], ((2 * gain.conj() * error).T @ channel.conj())[:, None], None


def lost_rate(xp: Any, data: Any, levels: Any, response: Any) -> tuple[Any, Any, Any]:
    """Minus the sum rate in nats, with powers in proportion to ``exp(pace * levels)``."""
    channel, pace = data
    link, shares = channel @ response[:, 0].T, powers(xp, pace * levels[0])
    heard = (link.real**2 + link.imag**2) * shares
    unwanted, total, by_power = _sinr_terms(xp, heard)
    by_level = (by_power * heard).sum(0)
    slope = (2 * shares * by_power * link).T @ channel.conj()
    by_level = pace * (by_level - shares * by_level.sum())
    return xp.log(unwanted / total).sum()[None], slope[:, None], by_level[None]


def lost_rate_at(xp: Any, data: Any, _: Any, response: Any) -> tuple[Any, Any, None]:
    """The same at fixed levels, which are the last of `data`."""
    return *lost_rate(xp, data[:2], data[2], response)[:2], None


def powers(xp: Any, logarithms: Any) -> Any:
    shares = xp.exp(logarithms - logarithms.max())
    return shares / shares.sum()


def _sinr_terms(xp: Any, heard: Any) -> tuple[Any, Any, Any]:
    """Noise and interference; those and the signal; the slope of the logarithm of their ratio."""
    others = 1 - xp.eye(heard.shape[-1], dtype=heard.dtype)
    unwanted = 1 + (heard * others).sum(-1, keepdims=True)
    total = 1 + heard.sum(-1, keepdims=True)
    return unwanted, total, others / unwanted - 1 / total
