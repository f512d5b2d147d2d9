"""Kendall's rank correlation, and the test of independence built on it."""

import math
from typing import Any

import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray
from scipy.special import ndtr

from models.arrays import Array, Integers
from models.numerics.compiled import kernel
from models.numerics.parallel import parallel_map

Ranks = NDArray[np.int32]
Words = NDArray[np.uint64]

_MANY_ROWS, _FEW_DAYS = 200, 1500
"""With more rows and fewer days than these, it is quicker to compare all pairs of days, 64 to a word."""
_WORDS_AT_ONCE = 512


def kendall_matrix(rows: Array) -> Array:
    """Tau-b of every pair of rows (Kendall 1945). A constant row has 0 with the others.

    τ = (concordant − discordant pairs) / √(pairs untied in x × pairs untied in y).
    """
    rows = np.ascontiguousarray(rows, dtype=np.float64)
    order = np.argsort(rows, axis=1).astype(np.int32)
    ranks = _ranks(np.take_along_axis(rows, order, axis=1), order)
    untied = np.maximum(ranks[1].sum(axis=1, dtype=np.float64), 1)
    wide = len(rows) >= _MANY_ROWS and rows.shape[1] <= _FEW_DAYS
    score = _scores_by_bits(ranks[1]) if wide else _scores_by_sorting(ranks, order)
    return np.clip((score + score.T + np.diag(untied)) / np.sqrt(np.outer(untied, untied)), -1, 1)


def _scores_by_sorting(ranks: Ranks, order: Ranks) -> Array:
    """Below the diagonal, the concordant less the discordant pairs of days."""
    count, days = order.shape
    score = np.zeros((count, count))

    def against_earlier(x: int) -> None:
        starts, sizes = np.unique(ranks[1, x], return_counts=True)
        stretches = np.column_stack([np.append(0, starts[sizes > 1]), np.append(days, sizes[sizes > 1])])
        trends = _trends(ranks, x, order[x], stretches)
        score[x, :x] = trends[:, 0] - trends[:, 1:].sum(axis=1)  # pairs tied in x do not count

    list(parallel_map(against_earlier, range(1, count), count))
    return score


def _scores_by_bits(ranks: Ranks) -> Array:
    """The same, from two bits for each pair of days and row: whether the value rises, and whether it changes.

    Rows without ties always change, so they share the first row of changes.
    """
    count, days = ranks.shape
    levels, score = ranks.astype(np.int16), np.zeros((count, count))
    tied = ranks.sum(axis=1) < math.comb(days, 2)
    distinct, slots = np.vstack([np.arange(days, dtype=np.int16), levels[tied]]), np.cumsum(tied) * tied

    def packed(compare: np.ufunc, rows: NDArray[np.int16], firsts: range) -> Words:
        parts = [np.packbits(compare(rows[:, day, None], rows[:, day + 1 :]), axis=1) for day in firsts]
        padding = np.zeros((len(rows), -sum(part.shape[1] for part in parts) % 8), np.uint8)
        return np.hstack([*parts, padding]).view(np.uint64)

    first = 0
    while first < days - 1:
        firsts = range(first, min(first + 64 * _WORDS_AT_ONCE // (days - first), days - 1))
        pairs = sum(days - 1 - day for day in firsts)
        _add_agreements(packed(np.less, levels, firsts), packed(np.not_equal, distinct, firsts), slots, pairs, score)
        first = firsts.stop
    return score


def genest_favre(tau: Array, observations: int) -> tuple[Array, Array]:
    """The statistic |τ| √(9n(n − 1) / (2(2n + 5))) and its two-sided normal p-value (Genest and Favre 2007)."""
    n = observations
    statistic = np.abs(tau) * math.sqrt(9 * n * (n - 1) / (2 * (2 * n + 5)))
    return statistic, 2 * ndtr(-statistic)


def _ranks(ascending: Array, order: Ranks) -> Ranks:
    """Three layers: each value's place in `order`, how many values are below it, and how many are at or below it."""
    count = ascending.shape[1]
    places = np.broadcast_to(np.arange(count, dtype=np.int32), ascending.shape)
    steps = np.ones((len(ascending), count + 1), dtype=bool)
    steps[:, 1:-1] = ascending[:, 1:] != ascending[:, :-1]
    below = np.maximum.accumulate(places * steps[:, :-1], axis=1)
    through = np.minimum.accumulate(np.where(steps[:, 1:], places + 1, count)[:, ::-1], axis=1)[:, ::-1]
    ranks = np.empty((3, *ascending.shape), dtype=np.int32)
    for layer, values in zip(ranks, (places, below, through), strict=True):
        np.put_along_axis(layer, order, values, axis=1)
    return ranks


@intrinsic
def _ones(_context: Any, word: Any) -> Any:
    """The number of a word's bits that are set, by the processor's own instruction."""
    return word(word), lambda _context, builder, _signature, arguments: builder.ctpop(*arguments)


@kernel
def _add_agreements(rises: Words, changes: Words, slots: Integers, pairs: int, score: Array) -> None:
    """Rows go in groups that stay in the processor's cache while the earlier rows pass."""
    for start in range(0, len(rises), 8):
        for y in range(min(start + 8, len(rises))):
            for x in range(max(start, y + 1), min(start + 8, len(rises))):
                untied = discordant = np.uint64(0)
                if slots[x] == slots[y]:
                    untied = np.uint64(pairs)
                    for word in range(rises.shape[1]):
                        discordant += _ones(rises[x, word] ^ rises[y, word])
                else:
                    one, other = slots[x], slots[y]
                    for word in range(rises.shape[1]):
                        both = changes[one, word] & changes[other, word]
                        untied += _ones(both)
                        discordant += _ones(both & (rises[x, word] ^ rises[y, word]))
                score[x, y] += float(untied) - 2.0 * discordant


@kernel
def _trends(ranks: Ranks, rows: int, order: Ranks, stretches: NDArray[np.int64]) -> NDArray[np.int64]:
    """For the first rows, taken in `order`, and each (start, size): the rising less the falling pairs in that stretch.

    Days go in blocks. Pairs within a block are compared directly, in loops that vectorise. Earlier blocks are bits of
    64-bit words with running counts, so that the number of earlier values below a rank takes two look-ups.
    """
    count = len(order)
    taken = np.empty((3, count), np.int32)
    block = 16
    while 16 * block * block < count:
        block *= 2
    words, running = np.zeros(count // 64 + 1, np.uint64), np.zeros(count // 64 + 1, np.int64)
    trends = np.zeros((rows, len(stretches)), np.int64)
    one, six, low_bits = np.uint64(1), np.uint64(6), np.uint64(63)

    def earlier(rank: np.uint64) -> np.int64:
        return running[rank >> six] + np.int64(_ones(words[rank >> six] & ((one << (rank & low_bits)) - one)))

    for row in range(rows):
        for layer in range(3):
            source, target = ranks[layer, row], taken[layer]
            for i in range(count):
                target[i] = source[np.uint32(order[i])]
        for stretch in range(len(stretches)):
            start, size = stretches[stretch, 0], stretches[stretch, 1]
            place, below, through = taken[0, start:], taken[1, start:], taken[2, start:]
            total = np.int64(0)
            for lag in range(1, min(block, size)):
                later, last, mask = below[lag:], np.int32(block - lag), np.int32(block - 1)
                net = np.int32(0)
                for i in range(size - lag):
                    sign = np.int32(np.int32(later[i] > below[i]) - np.int32(later[i] < below[i]))
                    net = np.int32(net + (sign if np.int32(np.int32(i) & mask) < last else np.int32(0)))
                total += net
            if size > block:
                words[:] = 0
            for seen in range(block, size, block):
                for day in range(np.uint64(seen - block), np.uint64(seen)):
                    words[np.uint64(place[day]) >> six] |= one << (np.uint64(place[day]) & low_bits)
                held = np.int64(0)
                for word in range(len(words)):
                    running[word] = held
                    held += np.int64(_ones(words[word]))
                for day in range(np.uint64(seen), np.uint64(min(seen + block, size))):
                    total += earlier(np.uint64(below[day])) - (seen - earlier(np.uint64(through[day])))
            trends[row, stretch] = total
    return trends
