"""Whether gaps between mean scores are more than chance. `scores` has a row per spec and a column per day."""

from itertools import combinations

import numpy as np
from scipy.special import stdtr

from models.arrays import Array
from models.diagnostics.hypothesis import TestResult, computed, not_computed

RESAMPLES = 1999
"""Of the block bootstrap. With the observed sample that makes 2,000, so 5% is a whole number of them."""


def negligible(scores: Array) -> float:
    """The size of a difference in scores that is only rounding."""
    return 1e-10 * float(np.abs(scores).mean())


def block_length(days: int, stride: int) -> int:
    """The days over which scores are taken to be dependent: sqrt(n), and at least twice the overlap."""
    return max(int(days**0.5), 2 * stride)


def diebold_mariano(scores: Array, stride: int) -> dict[tuple[int, int], TestResult]:
    """For each pair i < j, the two-sided test that d = score i - score j has mean 0 (Diebold and Mariano 1995).

    DM = mean d / sqrt(V / n) * sqrt((n + 1 - 2h + h (h - 1) / n) / n), with Harvey, Leybourne and Newbold's (1997)
    factor for losses that span h entries. V is Newey and West's variance, with weights 1 - lag / b for the block
    length b. It has about 1.5 n / b degrees of freedom, which the p-value's Student law takes.
    """
    days, means, rounding = scores.shape[1], scores.mean(axis=1), negligible(scores)
    block = block_length(days, stride)
    # V is the sum of the squared moving sums of b centred values, over n b.
    running = np.cumsum(np.pad(scores - means[:, None], ((0, 0), (block, block - 1))), axis=1)
    sums = running[:, block:] - running[:, :-block]
    correction = np.sqrt((days + 1 - 2 * stride + stride * (stride - 1) / days) / days)
    results = {}
    for i, j in combinations(range(len(scores)), 2):
        gap, spread = means[i] - means[j], np.linalg.norm(sums[i] - sums[j]) / np.sqrt(days * block)
        if spread > rounding:
            statistic = correction * gap / spread * np.sqrt(days)
            results[i, j] = computed(statistic, 2 * stdtr(1.5 * days / block, -abs(statistic)))
        elif abs(gap) <= rounding:
            results[i, j] = not_computed("The two specs score the same on every day.")
        else:
            results[i, j] = not_computed(
                "The scores differ by the same amount on every day, so chance cannot be gauged."
            )
    return results


def confidence_set_p_values(scores: Array, stride: int, seed: int) -> Array:
    """Each spec's p-value for being among the best (Hansen, Lunde and Nason 2011).

    The worse spec of the pair with the largest t statistic is removed, until one is left. Each step's p-value is
    that of the largest |t| in a circular block bootstrap, and a spec takes the highest up to its removal.
    A pair whose difference never varies gives no evidence.
    """
    means = scores.mean(axis=1)
    errors = _resampled_means(scores - means[:, None], block_length(scores.shape[1], stride), seed)
    spreads = np.array([np.sqrt(np.square(errors - own).mean(axis=1)) for own in errors])
    spreads[spreads <= negligible(scores) / np.sqrt(scores.shape[1])] = np.inf
    ratios = (means[:, None] - means) / spreads
    left, removed = list(np.argsort(-means, kind="stable")), []
    while len(left) > 1:
        worst = ratios[np.ix_(left, left)].max(axis=1)
        removed.append((left.pop(int(worst.argmax())), worst.max()))
    steps, null = [], np.zeros(RESAMPLES)
    for spec, statistic in reversed(removed):
        null = np.maximum(null, (np.abs(errors[left] - errors[spec]) / spreads[spec, left, None]).max(axis=0))
        steps.append((1 + np.count_nonzero(null >= statistic)) / (1 + RESAMPLES))
        left.append(spec)
    p_values = np.ones(len(scores))
    p_values[[spec for spec, _ in removed]] = np.maximum.accumulate(steps[::-1])
    return p_values


def _resampled_means(centred: Array, block: int, seed: int) -> Array:
    """Shape (specs, resamples). Blocks wrap round the end, and the last is cut to keep the number of days."""
    days = centred.shape[1]
    whole, rest = divmod(days, block)
    starts = np.random.default_rng([seed, 4]).integers(days, size=(whole + 1, RESAMPLES))
    means = []
    for row in centred:
        running = np.cumsum(np.concatenate([[0], row, row[:block]]))
        blocks, last_blocks = running[block:][:days] - running[:days], running[rest:][:days] - running[:days]
        means.append((blocks[starts[1:]].sum(axis=0) + last_blocks[starts[0]]) / days)
    return np.array(means)
