"""The equations of the paper in plain NumPy: dense, literal and slow.

The paper is Li, An and Yuen, "Baseband-Free Wideband MU-MIMO OFDM via Stacked Intelligent
Metasurfaces". This module imports nothing else from fastsim, so it can check the engine.
Lengths are in wavelengths. Stacked vectors are subcarrier-major: entry ``k * N + n``.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

__all__ = [
    "alpha",
    "angular_hop",
    "best_digital",
    "beta",
    "digital_figures",
    "direct_slots",
    "factors",
    "feed_phases",
    "gain_matrix",
    "grid",
    "hop",
    "late_tap_rates",
    "link_figures",
    "matched_gap",
    "network",
    "ofdm_target",
    "power_budget",
    "quantize",
    "response",
    "shared_gain",
    "sim1_value_and_grad",
    "sim2_value_and_grad",
    "two_ports",
    "user_rates",
    "value_and_grad",
    "zf_target",
]

_Array = NDArray[Any]


def grid(nx: int, ny: int, pitch: float) -> _Array:
    """Positions ``(nx * ny, 2)`` of a grid centred on the axis, numbered with x fastest."""
    steps = [(x - (nx - 1) / 2, y - (ny - 1) / 2) for y in range(ny) for x in range(nx)]
    return pitch * np.array(steps)


def hop(
    source_xy: ArrayLike, dest_xy: ArrayLike, gap: float, area: float, conjugate: bool = False
) -> _Array:
    """The Rayleigh-Sommerfeld matrix ``(dest, source)`` between two parallel planes."""
    offset = np.asarray(dest_xy, float)[:, None] - np.asarray(source_xy, float)[None]
    r = np.sqrt((offset**2).sum(axis=-1) + gap**2)
    matrix = area * gap / r**2 * (1 / (2 * np.pi * r) - 1j) * np.exp(2j * np.pi * r)
    return matrix.conj() if conjugate else matrix


def angular_hop(source_xy: ArrayLike, dest_xy: ArrayLike, gap: float, area: float) -> _Array:
    """The angular spectrum within ``|u|, |v| <= 1 / (2 sqrt(area))``, as ``(dest, source)``.

    The integral is taken over rings of the ``(u, v)`` plane, by adaptive quadrature.
    """
    from scipy.integrate import quad_vec

    offset = np.asarray(dest_xy, float)[:, None] - np.asarray(source_xy, float)[None]
    edge = 0.5 / np.sqrt(area)
    nodes, weights = np.polynomial.legendre.leggauss(int(8 * edge * np.abs(offset).max()) + 30)

    def ring(radius: float) -> _Array:
        half = np.pi / 4 - np.arccos(min(edge / radius, 1))  # of a quadrant's arc within the band
        angles = np.pi / 4 + half * nodes
        across = np.cos(2 * np.pi * radius * np.cos(angles) * offset[..., :1])
        across *= np.cos(2 * np.pi * radius * np.sin(angles) * offset[..., 1:])
        along = np.exp(2j * np.pi * gap * np.sqrt(1 - radius**2 + 0j))
        return 4 * radius * half * along * (across @ weights)

    # Across a long gap, the evanescent waves that arrive lie in a ring too thin to be found.
    cuts = [edge, 1.0, np.hypot(1, 6 / gap)]
    return area * quad_vec(ring, 0, edge * np.sqrt(2), epsabs=1e-11 / max(area, 1), points=cuts)[0]


def response(
    hops: Sequence[ArrayLike], phases: ArrayLike, readout: ArrayLike | None = None
) -> _Array:
    """The cascade ``readout Phi_L W_L ... Phi_1 W_1``.

    `phases` is one flat vector, the layers end to end. Complex entries are taken as the layers'
    coefficients rather than as angles.
    """
    return _product(_chain(hops, phases, readout))


def factors(
    hops: Sequence[ArrayLike], phases: ArrayLike, readout: ArrayLike | None = None
) -> list[tuple[_Array, _Array]]:
    """``(A_l, B_l)`` with ``response = A_l Phi_l B_l``, each multiplied out from scratch."""
    chain = _chain(hops, phases, readout)
    identity = np.eye(len(chain[-1]), dtype=complex)
    layers = range(1, 2 * len(hops), 2)
    return [(_product([*chain[at + 1 :], identity]), _product(chain[:at])) for at in layers]


def two_ports(coefficients: ArrayLike, return_loss_db: ArrayLike) -> _Array:
    """The S-matrices ``(..., 2, 2)`` of symmetric atoms, lossless where ``|c| = 1``."""
    c = np.asarray(coefficients, complex)
    rho = 10 ** (-np.asarray(return_loss_db, float) / 20)
    through, reflected = np.sqrt(1 - rho**2) * c, 1j * rho * c
    return np.stack([np.stack([reflected, through], -1), np.stack([through, reflected], -1)], -2)


def matched_gap(hop: ArrayLike) -> _Array:
    """The S-matrix of a gap that reflects nothing, and that waves cross back by the transpose."""
    W = np.asarray(hop, complex)
    after, before = W.shape
    return np.block([[np.zeros((before, before)), W.T], [W, np.zeros((after, after))]])


def network(
    gaps: Sequence[ArrayLike], atoms: ArrayLike, inputs: int, readout: ArrayLike | None = None
) -> _Array:
    """The S-matrix of a whole stack, with every multiple reflection: inputs first, then outputs.

    A layer follows each gap. A gap's S-matrix has the ports before it, then those after it, and so
    has `readout`, the gap to a probe. `atoms` is ``(size, 2, 2)``, the layers end to end, with port
    1 towards the source. The response is ``network(...)[inputs:, :inputs]``.
    """
    remaining = np.asarray(atoms, complex)
    parts, widths = [], [inputs]
    for gap in gaps:
        count = len(np.asarray(gap)) - widths[-1]
        layer, remaining = remaining[:count], remaining[count:]
        parts += [gap, np.block([[np.diag(layer[:, i, j]) for j in (0, 1)] for i in (0, 1)])]
        widths += [count, count]
    if readout is not None:
        parts.append(readout)
        widths.append(len(np.asarray(readout)) - widths[-1])
    # All ports side by side: leaving = S @ entering. What leaves a part enters its neighbour.
    ends = np.cumsum([len(np.asarray(part)) for part in parts])
    S, joints = np.zeros((2, ends[-1], ends[-1]), complex)
    for part, start, end in zip(parts, [0, *ends], ends, strict=False):
        S[start:end, start:end] = part
    for end, width in zip(ends[:-1], widths[1:], strict=False):
        left, right = np.arange(end - width, end), np.arange(end, end + width)
        joints[left, right] = joints[right, left] = 1
    outer = np.r_[:inputs, ends[-1] - widths[-1] : ends[-1]]
    return np.linalg.solve(np.eye(len(S)) - S @ joints, S[:, outer])[outer]


def gain_matrix(
    response: ArrayLike, target: ArrayLike, gain: str, blocks: int | None = None
) -> _Array:
    """The best scale on each entry: ``gain_matrix * response`` is nearest to `target`.

    `gain` says which entries share a value: "none" (all are 1), "scalar", "real" (one real
    number of either sign), "rows", "columns", or "blocks" (`blocks` equal diagonal blocks, with
    zero outside them). The gain of a part whose response is zero is zero.
    """
    realised, wanted = np.asarray(response, complex), np.asarray(target, complex)
    scale = np.zeros_like(realised)
    if gain == "none":
        return scale + 1
    if gain == "real":
        return scale + shared_gain(realised, wanted)
    for part in _parts(realised.shape, gain, blocks):
        scale[part] = _best_scale(realised[part], wanted[part])
    return scale


def shared_gain(responses: ArrayLike, targets: ArrayLike) -> float:
    """The one real gain that brings a whole batch of responses nearest to their targets."""
    return _best_scale(np.asarray(responses, complex), np.asarray(targets, complex)).real


def value_and_grad(
    hops: Sequence[ArrayLike],
    phases: ArrayLike,
    target: ArrayLike,
    gain: str = "none",
    readout: ArrayLike | None = None,
    blocks: int | None = None,
) -> tuple[float, _Array]:
    """The squared error at the best gain, and its gradient in the phases."""
    realised = response(hops, phases, readout)
    scale = gain_matrix(realised, target, gain, blocks)
    error = scale * realised - np.asarray(target, complex)
    if gain == "blocks":
        error = _block_diagonal([error[part] for part in _parts(error.shape, gain, blocks)])
    # The error is stationary in the best gain, so the gain counts as a constant here.
    weighted = scale.conj() * error
    G = [B @ weighted.conj().T @ A for A, B in factors(hops, phases, readout)]
    return _energy(error), _phase_gradient(hops, phases, G)


def quantize(phases: ArrayLike, bits: int) -> _Array:
    """The nearest of the phases ``2 pi i / 2^bits``, in ``[0, 2 pi)``."""
    levels = 2**bits
    step = 2 * np.pi / levels
    return np.rint(np.asarray(phases, float) / step) % levels * step


def user_rates(link: ArrayLike, powers: ArrayLike, snr_db: float) -> _Array:
    """``log2(1 + SINR)`` of each user of a link ``(users, users)``, whose input i serves user i."""
    heard = np.abs(np.asarray(link, complex)) ** 2 * np.asarray(powers, float)
    noise = 10 ** (-snr_db / 10)
    return np.array(
        [np.log2(1 + row[i] / (np.delete(row, i).sum() + noise)) for i, row in enumerate(heard)]
    )


def zf_target(channel: ArrayLike) -> _Array:
    """The precoders ``H^H (H H^H)^-1``, ``(K, N, S)``, of a channel ``(K, S, N)``; 0 on guards."""
    channels = np.asarray(channel, complex)
    return np.array(
        [H.conj().T @ np.linalg.inv(H @ H.conj().T) if H.any() else H.T for H in channels]
    )


def ofdm_target(ports: int, subcarriers: int, cp: int, centred: bool = False) -> _Array:
    """The ideal modulator ``(C F_IDFT) kron I_N``, slot by slot: ``(T, N, NK)``.

    `centred` puts DC at subcarrier ``K // 2``, as Sionna does, rather than at 0.
    """
    identity = np.eye(subcarriers)
    C = np.vstack([identity[subcarriers - cp :], identity])
    ideal = np.kron(C @ _idft(subcarriers, centred), np.eye(ports))
    return ideal.reshape(subcarriers + cp, ports, ports * subcarriers)


def alpha(P: ArrayLike, F_ref: ArrayLike) -> _Array:
    """``tr(P[k]^H F_ref[k]) / |P[k]|^2``, for P whole ``(NK, SK)`` or as blocks ``(K, N, S)``."""
    wanted, realised = np.asarray(F_ref, complex), np.asarray(P, complex)
    if realised.ndim == 2:
        realised = np.array([realised[at] for at in _parts(realised.shape, "blocks", len(wanted))])
    pairs = zip(realised, wanted, strict=True)
    return np.array([np.trace(Pk.conj().T @ Fk) / _energy(Pk) for Pk, Fk in pairs])


def beta(Q_t: ArrayLike, Q_ideal_t: ArrayLike) -> _Array:
    """``diag(Q_ideal[t] Q[t]^H) / diag(Q[t] Q[t]^H)``: one slot's gain for each port."""
    Q = np.asarray(Q_t, complex)
    return np.diag(np.asarray(Q_ideal_t, complex) @ Q.conj().T) / np.diag(Q @ Q.conj().T)


def sim1_value_and_grad(
    hops: Sequence[ArrayLike], phases: ArrayLike, F_ref: ArrayLike
) -> tuple[float, _Array]:
    """J1 and its gradient, by ``G_l = sum_k alpha_k B_lk E_k^H A_lk``. `F_ref` is ``(K, N, S)``."""
    wanted = np.asarray(F_ref, complex)
    P = response(hops, phases)
    blocks = _parts(P.shape, "blocks", len(wanted))
    gains = alpha(P, wanted)
    E = [gains[k] * P[block] - wanted[k] for k, block in enumerate(blocks)]
    G = [
        sum(
            gains[k] * B[:, cols] @ E[k].conj().T @ A[rows] for k, (rows, cols) in enumerate(blocks)
        )
        for A, B in factors(hops, phases)
    ]
    return _energy(E), _phase_gradient(hops, phases, G)


def sim2_value_and_grad(
    hops: Sequence[ArrayLike], phases: ArrayLike, Q_ideal: ArrayLike
) -> tuple[float, _Array]:
    """J2, summed over the slots, and its gradient, by ``G_lt = B_lt E_t^H D_t A_lt``.

    `phases` is ``(T, atoms)`` and `Q_ideal` is ``(T, N, NK)``; for one slot, T may be left out.
    """
    schedule, wanted = np.asarray(phases), np.asarray(Q_ideal, complex)
    value, gradient = 0.0, np.empty(schedule.shape)
    for t in np.ndindex(schedule.shape[:-1]):
        Q = response(hops, schedule[t])
        D = np.diag(beta(Q, wanted[t]))
        E = D @ Q - wanted[t]
        G = [B @ E.conj().T @ D @ A for A, B in factors(hops, schedule[t])]
        value += _energy(E)
        gradient[t] = _phase_gradient(hops, schedule[t], G)
    return value, gradient


def link_figures(
    channel: ArrayLike,
    P: ArrayLike,
    Q: ArrayLike,
    loading: ArrayLike,
    snr_db: ArrayLike,
    centred: bool = False,
) -> dict[str, Any]:
    """The figures of the link ``G = blkdiag(H) X``, ``X = (F kron I_N) Q P diag(loading)``.

    `P` is ``(NK, SK)`` and `Q` holds the K slots after the CP, ``(K, N, NK)``. X is scaled to a
    squared norm of K. "leakage" is the share of G's energy off its diagonal: "mui" within
    subcarriers plus "ici" between them. "spectral_efficiency" (bit/s/Hz, without the CP's K/T)
    has the shape of `snr_db`, and "sinr" one more axis of length SK.
    """
    subcarriers, _, ports = np.shape(channel)
    receiver = np.kron(_idft(subcarriers, centred).conj().T, np.eye(ports))
    modulator = np.asarray(Q, complex).reshape(subcarriers * ports, -1)
    X = receiver @ modulator @ np.asarray(P, complex) @ np.diag(np.asarray(loading, complex))
    return _figures(channel, X, snr_db)


def digital_figures(channel: ArrayLike, snr_db: ArrayLike) -> dict[str, Any]:
    """`link_figures` of digital zero forcing, ``X = blkdiag(F_ref)``."""
    return _figures(channel, _block_diagonal(zf_target(channel)), snr_db)


def best_digital(channel: ArrayLike, snr_db: float) -> float:
    """The rate of zero forcing with water-filling at a total power of K. Guards get none."""
    costs = np.sum(np.abs(zf_target(channel)) ** 2, axis=1)
    floors = np.sort(costs[costs > 0]) * 10 ** (-snr_db / 10)
    while (level := (len(costs) + floors.sum()) / len(floors)) < floors[-1]:
        floors = floors[:-1]
    return float(np.log2(level / floors).sum() / len(costs))


def power_budget(
    channel: ArrayLike,
    P: ArrayLike,
    Q: ArrayLike,
    loading: ArrayLike,
    snr_db: ArrayLike,
    centred: bool = False,
) -> dict[str, Any]:
    """The "loss_db", its "floor_db" and the "spectral_efficiency" with loss, of `link_figures`'
    link. The loss is the power fed over the power radiated, in a sample, for white symbols."""
    H, samples = np.asarray(channel), np.asarray(Q) @ np.asarray(P) * np.asarray(loading)
    loss_db = 10 * np.log10(_energy(loading) / (_energy(samples) / len(H)))
    feeds = H.shape[1] * np.count_nonzero(H.any(axis=(1, 2)))
    floor_db = 10 * np.log10(max(feeds / H.shape[2], 1))
    figures = link_figures(H, P, Q, loading, np.asarray(snr_db) - (loss_db - floor_db), centred)
    rates = figures["spectral_efficiency"]
    return {"loss_db": loss_db, "floor_db": floor_db, "spectral_efficiency": rates}


def feed_phases(
    streams: int, subcarriers: int, cp: int, bits: int | None, centred: bool = False
) -> _Array:
    """The direct design's ramp ``(T, SK)``, prefix first, rounded to `bits` with ties going up."""
    bins = np.repeat(np.arange(subcarriers) - (subcarriers // 2 if centred else 0), streams)
    turns = np.outer(np.arange(-cp, subcarriers), bins) % subcarriers / subcarriers
    return 2 * np.pi * (turns if bits is None else np.floor(turns * 2**bits + 0.5) / 2**bits % 1)


def direct_slots(responses: ArrayLike, feed_phase: ArrayLike) -> _Array:
    """The direct design's ``(slots, N, SK)`` from symbols to samples: a Q for P = I.

    `responses` ``(K, N, SK)`` are the still stack's at each subcarrier's frequency.
    """
    R = np.asarray(responses, complex)
    own = np.concatenate([np.split(R[k], len(R), axis=1)[k] for k in range(len(R))], axis=1)
    return own * np.exp(1j * np.asarray(feed_phase))[:, None, :]


def late_tap_rates(
    taps: ArrayLike, samples: ArrayLike, snr_db: float, centred: bool = False
) -> _Array:
    """Each stream's rate ``(SK,)`` when K causal `taps` ``(K, users, N)`` are convolved along the
    stream. `samples` ``(T, N, SK)`` are what each symbol radiates, prefix first, at their scale."""
    h, x = np.asarray(taps, complex), np.asarray(samples, complex)
    K, T = len(h), len(x)
    two_blocks = np.concatenate([np.concatenate([x, 0 * x], 2), np.concatenate([0 * x, x], 2)])
    y = [sum(h[d] @ two_blocks[t - d] for d in range(K)) for t in range(2 * T - K, 2 * T)]
    power = np.abs(np.tensordot(_idft(K, centred).conj().T, y, 1).reshape(x.shape[2], -1)) ** 2
    signal = np.diag(power[:, x.shape[2] :])
    return np.log2(1 + signal / (power.sum(axis=1) - signal + 10 ** (-snr_db / 10)))


def _figures(channel: ArrayLike, X: _Array, snr_db: ArrayLike) -> dict[str, Any]:
    H = np.asarray(channel, complex)
    subcarriers, users, _ = H.shape
    G = _block_diagonal(H) @ X * np.sqrt(subcarriers / _energy(X))
    power = np.abs(G) ** 2
    signal = np.diag(power)
    # Summed directly, since 1 minus the diagonal's share would drown a tiny leak in rounding.
    interference = power - np.diag(signal)
    same_subcarrier = np.kron(np.eye(subcarriers), np.ones((users, users))) == 1
    noise = 10 ** (-np.asarray(snr_db, float) / 10)
    sinr = signal / (interference.sum(axis=1) + noise[..., None])
    return {
        "G": G,
        "leakage": interference.sum() / power.sum(),
        "mui": interference[same_subcarrier].sum() / power.sum(),
        "ici": interference[~same_subcarrier].sum() / power.sum(),
        "sinr": sinr,
        "spectral_efficiency": np.log2(1 + sinr).sum(axis=-1) / subcarriers,
    }


def _layers(hops: Sequence[ArrayLike], phases: ArrayLike) -> list[_Array]:
    """Each layer's complex coefficients."""
    flat = np.asarray(phases)
    ends = np.cumsum([np.shape(matrix)[0] for matrix in hops])
    if flat.shape != (ends[-1],):
        raise ValueError(f"phases have shape {flat.shape}; give one vector of {ends[-1]}")
    coefficients = (
        flat.astype(complex) if np.iscomplexobj(flat) else np.exp(1j * flat.astype(float))
    )
    return np.split(coefficients, ends[:-1])


def _chain(hops: Sequence[ArrayLike], phases: ArrayLike, readout: ArrayLike | None) -> list[_Array]:
    """``W_1, Phi_1, ..., W_L, Phi_L, readout``, in the order that the wave meets them."""
    chain: list[_Array] = []
    for matrix, layer in zip(hops, _layers(hops, phases), strict=True):
        chain += [np.array(matrix, complex), np.diag(layer)]
    return chain if readout is None else [*chain, np.asarray(readout, complex)]


def _product(chain: Sequence[_Array]) -> _Array:
    product = chain[-1]
    for matrix in reversed(chain[:-1]):
        product = product @ matrix
    return product


def _phase_gradient(hops: Sequence[ArrayLike], phases: ArrayLike, G: Sequence[Any]) -> _Array:
    pairs = zip(_layers(hops, phases), G, strict=True)
    return np.concatenate([-2 * np.imag(phi * np.diag(G_l)) for phi, G_l in pairs])


def _parts(shape: tuple[int, ...], gain: str, blocks: int | None) -> list[tuple[slice, slice]]:
    """The parts of a matrix that share one complex gain."""
    rows, columns = shape
    if gain == "scalar":
        return [np.s_[:, :]]
    if gain == "rows":
        return [np.s_[i : i + 1, :] for i in range(rows)]
    if gain == "columns":
        return [np.s_[:, j : j + 1] for j in range(columns)]
    if gain != "blocks":
        raise ValueError(f"unknown gain {gain!r}; use none, scalar, real, rows, columns or blocks")
    if blocks is None or blocks < 1 or rows % blocks or columns % blocks:
        raise ValueError(f"blocks is {blocks}; give a count that divides {rows} and {columns}")
    n, s = rows // blocks, columns // blocks
    return [np.s_[k * n : (k + 1) * n, k * s : (k + 1) * s] for k in range(blocks)]


def _block_diagonal(blocks: ArrayLike) -> _Array:
    stacked = np.asarray(blocks)
    count, rows, columns = stacked.shape
    matrix = np.zeros((count * rows, count * columns), complex)
    for part, block in zip(_parts(matrix.shape, "blocks", count), stacked, strict=True):
        matrix[part] = block
    return matrix


def _idft(size: int, centred: bool) -> _Array:
    frequencies = np.arange(size) - (size // 2 if centred else 0)
    turns = np.outer(np.arange(size), frequencies) % size / size
    return np.exp(2j * np.pi * turns) / np.sqrt(size)


def _best_scale(realised: _Array, wanted: _Array) -> complex:
    energy = _energy(realised)
    return complex(np.sum(realised.conj() * wanted) / energy) if energy else 0j


def _energy(values: ArrayLike) -> float:
    return float(np.sum(np.abs(np.asarray(values)) ** 2))
