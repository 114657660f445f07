"""The mean of a figure over seeds and channel draws, with its confidence interval."""

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean, variance

CONFIDENCE = 0.95


def mean_and_margin(
    values: Sequence[float], samples: Sequence[tuple[int, int]]
) -> tuple[float, float | None]:
    """The mean, and its interval's half width if there are several (seed, draw) samples.

    Points that share a seed or a draw are not independent, so the variance is that of the seeds'
    means plus that of the draws' means, with Welch's degrees of freedom. Where only one of the two
    varies, this is Student's interval.
    """
    from scipy.special import stdtrit

    terms = []
    for labels in zip(*samples, strict=True):
        groups = defaultdict(list)
        for label, value in zip(labels, values, strict=True):
            groups[label].append(value)
        if len(groups) > 1:
            spread = variance(fmean(group) for group in groups.values())
            terms.append((spread / len(groups), len(groups) - 1))
    total = sum(term for term, _ in terms)
    if not total:
        return fmean(values), 0.0 if terms else None
    freedom = 1 / sum((term / total) ** 2 / degrees for term, degrees in terms)
    return fmean(values), float(stdtrit(freedom, (1 + CONFIDENCE) / 2)) * math.sqrt(total)
