"""The paper's experiments: convergence at each resolution, and the link over channel draws."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fastsim._base import Complexes, Reals
from fastsim._fit import qat
from fastsim.transmitter import Config, Sim2, Transmitter, architecture_of, design

RESOLUTIONS = (1, 2, 3, 4, 6, None)
ACCOUNTINGS = ("nominal", "physical")
CLAIM_SNR_DB = (-10.0, -5.0, 0.0, 5.0, 10.0, 15.0, 30.0)
# What the experiments are about. With a tolerance of 0, every curve runs its full length.
FIXED = {
    "preset": "paper",
    "sim1.structure": "open",
    "sim1.method": "qat",
    "sim1.tolerance": 0.0,
    "sim1.warm_start": None,
    "sim2.schedule": "slots",
    "sim2.gain": "rows",
    "sim2.method": "qat",
    "sim2.tolerance": 0.0,
    "sim2.reuse": None,
}


@dataclass(frozen=True)
class Fit:
    """The NMSE at each step, and that of the iterate that was kept."""

    history: Reals
    nmse: float

    @property
    def warm_up(self) -> int:
        return int(np.sum(qat.schedule(len(self.history)).column("quantized") == 0))


@dataclass(frozen=True)
class LinkDraws:
    """A row for each draw. `rates` are at the config's SNRs, `claim_rates` at CLAIM_SNR_DB."""

    leakage: Reals
    mui: Reals
    ici: Reals
    rates: Reals
    claim_rates: Reals


@dataclass(frozen=True)
class Study:
    """first: QAT-GD's design for the first draw, on which `convergence` is measured too.

    convergence: by stack, then by bits.
    links: by accounting, then "digital", "ideal_sim1", "ideal_sim2", "qat" or "pgd".
    nmse: by method, then by stack; one for each draw, as is `off_block_share`.
    """

    first: Transmitter
    convergence: dict[str, dict[int | None, Fit]]
    links: dict[str, dict[str, LinkDraws]]
    nmse: dict[str, dict[str, Reals]]
    off_block_share: Reals


def count_designs(draws: int) -> int:
    return 2 * draws + len(RESOLUTIONS)


def run_study(
    config: Config,
    channels: Sequence[Complexes],
    *,
    codebook: Complexes | None = None,
    on_design: Callable[[], object] = lambda: None,
) -> Study:
    """`config` has the FIXED values. `on_design` is called `count_designs` times."""
    links: dict[str, dict[str, list[tuple]]] = {name: defaultdict(list) for name in ACCOUNTINGS}
    nmse: dict[str, list[tuple[float, float]]] = defaultdict(list)
    firsts: dict[str, Transmitter] = {}
    off_block_shares = []
    for method in ("qat", "pgd"):
        settings = config.updated({"sim1.method": method, "sim2.method": method})
        sim2: Sim2 | None = None
        for channel in channels:
            transmitter = design(settings, channel, codebook=codebook, sim2=sim2)
            sim2 = firsts.setdefault(method, transmitter).sim2
            assert sim2 is not None
            nmse[method].append((transmitter.sim1.nmse, sim2.nmse))
            for accounting, rows in links.items():
                rows[method].append(_row(transmitter, accounting))
                if method == "qat":
                    rows["digital"].append(_row(transmitter, "digital"))
                    for stack in ("sim1", "sim2"):
                        rows[f"ideal_{stack}"].append(_row(transmitter, accounting, stack))
            if method == "qat":
                off_block_shares.append(transmitter.sim1.off_block_share)
            on_design()
    return Study(
        firsts["qat"],
        _convergence(firsts["qat"], channels[0], on_design),
        {
            accounting: {
                name: LinkDraws(*map(np.array, zip(*each, strict=True)))
                for name, each in rows.items()
            }
            for accounting, rows in links.items()
        },
        {
            method: dict(zip(("sim1", "sim2"), np.transpose(each), strict=True))
            for method, each in nmse.items()
        },
        np.array(off_block_shares),
    )


def _row(transmitter: Transmitter, accounting: str, ideal: str | None = None) -> tuple:
    """One draw of a `LinkDraws`."""
    listed = transmitter.evaluate(accounting, ideal=ideal)
    claimed = transmitter.evaluate(accounting, ideal=ideal, snr_db=CLAIM_SNR_DB)
    shares = listed.leakage, listed.mui, listed.ici
    return *shares, listed.spectral_efficiency, claimed.spectral_efficiency


def _convergence(
    first: Transmitter, channel: Complexes, on_design: Callable[[], object]
) -> dict[str, dict[int | None, Fit]]:
    fits: dict[str, dict[int | None, Fit]] = {"sim1": {}, "sim2": {}}
    for bits in RESOLUTIONS:
        config = first.config.updated({"bits": bits, "codebook.file": None})
        known = config == first.config and architecture_of(first).codebook.uniform
        transmitter = first if known else design(config, channel)
        for part in architecture_of(transmitter).parts:
            fits[part.name][bits] = Fit(part.history, part.nmse)
        on_design()
    return fits
