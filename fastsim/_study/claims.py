"""The paper's claims, each with our criterion and the numbers that decide it.

The paper puts most of them in words, so the thresholds are our reading of those words.
"""

from dataclasses import dataclass

import numpy as np

from fastsim._base import number, percent, ratio
from fastsim._study.experiments import CLAIM_SNR_DB, LinkDraws, Study

_PAPER_LEAKAGE, _LEAKAGE_MARGIN = 0.0129, 1.5
_TRACKING_SHARE, _TRACKING_UP_TO_DB = 0.9, 15
_CLEAR_LEAD = 1.1
_WEAK_SHARE = 0.1
_LOW_NMSE, _FLOOR_FACTOR = 0.05, 2
_HIGH_SNR = CLAIM_SNR_DB.index(30)


@dataclass(frozen=True)
class Finding:
    agrees: bool
    text: str
    values: dict[str, float]


@dataclass(frozen=True)
class Claim:
    """`findings` has an entry for each accounting in which the claim can be tested."""

    statement: str
    criterion: str
    findings: dict[str, Finding]


def judge(study: Study) -> dict[str, Claim]:
    """All figures are means over the draws, but for those of the convergence runs."""
    links = study.links.items()
    return {
        "leakage": Claim(
            f"The link leaks {percent(_PAPER_LEAKAGE)} of its energy",
            f"leakage is at most {_LEAKAGE_MARGIN:g} times that",
            {name: _leakage(each["qat"]) for name, each in links},
        ),
        "tracks_digital": Claim(
            f"The cascade tracks digital up to {_TRACKING_UP_TO_DB} dB",
            f"its rate is at least {percent(_TRACKING_SHARE)} of digital "
            f"from {number(CLAIM_SNR_DB[0])} to {_TRACKING_UP_TO_DB} dB",
            {name: _tracking(each) for name, each in links},
        ),
        "sim2_loses_more": Claim(
            "SIM2 costs more rate than SIM1",
            "a fitted SIM2 alone loses more against digital than a fitted SIM1 alone, at 30 dB",
            {name: _ablation(each) for name, each in links},
        ),
        "qat_beats_pgd": Claim(
            "QAT-GD clearly beats PGD",
            f"its rate at 30 dB is at least {_CLEAR_LEAD:g} times PGD's",
            {name: _methods(each) for name, each in links},
        ),
        "weak_off_block": Claim(
            "SIM1's off-block leakage is weak",
            f"at most {percent(_WEAK_SHARE)} of P's energy lies off its diagonal blocks",
            {"physical": _off_block(study)},
        ),
        "resolution": Claim(
            "6 bits fit well, while 1 and 2 bits stall",
            f"each stack's NMSE is at most {percent(_LOW_NMSE)} at 6 bits, "
            f"and at least {_FLOOR_FACTOR} times as high at 1 and 2",
            {"nominal": _resolution(study)},
        ),
    }


def _leakage(link: LinkDraws) -> Finding:
    values = {name: float(getattr(link, name).mean()) for name in ("leakage", "mui", "ici")}
    leakage, mui, ici = map(percent, values.values())
    agrees = values["leakage"] <= _LEAKAGE_MARGIN * _PAPER_LEAKAGE
    return Finding(agrees, f"{leakage} (MUI {mui}, ICI {ici})", values)


def _tracking(links: dict[str, LinkDraws]) -> Finding:
    ours, digital = (links[name].claim_rates.mean(axis=0).tolist() for name in ("qat", "digital"))
    shares = {
        snr_db: ratio(rate, ideal)
        for snr_db, rate, ideal in zip(CLAIM_SNR_DB, ours, digital, strict=True)
        if snr_db <= _TRACKING_UP_TO_DB
    }
    worst = min(shares, key=shares.__getitem__)
    return Finding(
        shares[worst] >= _TRACKING_SHARE,
        f"down to {percent(shares[worst])} of digital, at {number(worst)} dB",
        {"lowest_share": shares[worst], "at_snr_db": worst},
    )


def _ablation(links: dict[str, LinkDraws]) -> Finding:
    sim1, sim2 = (
        (links["digital"].claim_rates - links[ablation].claim_rates)[:, _HIGH_SNR]
        for ablation in ("ideal_sim2", "ideal_sim1")
    )
    draws = int(np.sum(sim2 > sim1))
    return Finding(
        bool(sim2.mean() > sim1.mean()),
        f"SIM2 loses {number(sim2.mean())} bit/s/Hz and SIM1 {number(sim1.mean())}; "
        f"SIM2 loses more in {draws} of {len(sim1)} draws",
        {"sim1_loss": float(sim1.mean()), "sim2_loss": float(sim2.mean()), "draws_agreeing": draws},
    )


def _methods(links: dict[str, LinkDraws]) -> Finding:
    qat, pgd = (links[method].claim_rates[:, _HIGH_SNR] for method in ("qat", "pgd"))
    draws = int(np.sum(qat > pgd))
    return Finding(
        bool(qat.mean() >= _CLEAR_LEAD * pgd.mean() and draws),
        f"{number(qat.mean())} against {number(pgd.mean())} bit/s/Hz; "
        f"ahead in {draws} of {len(qat)} draws",
        {"qat_rate": float(qat.mean()), "pgd_rate": float(pgd.mean()), "draws_ahead": draws},
    )


def _off_block(study: Study) -> Finding:
    share = float(study.off_block_share.mean())
    return Finding(
        share <= _WEAK_SHARE, f"{percent(share)} lies off them", {"off_block_share": share}
    )


def _resolution(study: Study) -> Finding:
    agrees, texts = True, []
    values: dict[str, float] = {}
    for stack, fits in study.convergence.items():
        one, two, six = (fits[bits].nmse for bits in (1, 2, 6))
        agrees &= six <= _LOW_NMSE and min(one, two) >= _FLOOR_FACTOR * six
        texts.append(f"{stack.upper()} {percent(one)}, {percent(two)} and {percent(six)}")
        values |= {f"{stack}_nmse_{bits}_bit": fits[bits].nmse for bits in (1, 2, 6)}
    return Finding(agrees, f"at 1, 2 and 6 bits: {'; '.join(texts)}", values)
