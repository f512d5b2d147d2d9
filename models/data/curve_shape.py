"""Keeps a yield curve in shape while some of its rates are missing."""

from dataclasses import replace

import numpy as np

from models.data.sample import Sample


def with_curves_in_shape(sample: Sample) -> Sample:
    """A rate that the last row lacks moves as its curve has since it was last quoted, interpolated at its tenor."""
    is_open = sample.calendar.open
    if sample.prices is None or not sample.curve_points or is_open[-1].all():
        return sample
    prices, latest = sample.prices.copy(), len(sample) - 1 - is_open[::-1].argmax(axis=0)
    for points in sample.curve_points.values():
        rows = [row for row in points if sample.assets[row] not in sample.unusable]
        tenors, scales = (np.array([getattr(sample.factors[row], of) for row in rows]) for of in ("tenor", "scale"))
        for row, tenor, scale in zip(rows, tenors, scales, strict=True):
            changes = (sample.prices[-1, rows] - sample.prices[latest[row], rows]) * scales
            if (fresher := (latest[rows] > latest[row]) & np.isfinite(changes)).any():
                prices[-1, row] += np.interp(tenor, tenors[fresher], changes[fresher]) / scale
    return replace(sample, prices=prices)
