"""Keeps a yield curve in shape while some of its rates are missing."""

from dataclasses import replace

import numpy as np

from models.data.sample import Sample


def with_curves_in_shape(sample: Sample) -> Sample:
    """A rate that the last row lacks moves as its curve has since it was last quoted, interpolated at its tenor."""
    is_open = sample.calendar.open
    if sample.prices is None or not sample.curve_points or is_open[-1].all():
        return sample
    prices = sample.prices.copy()
    last_quoted = len(sample) - 1 - is_open[::-1].argmax(axis=0)
    for points in sample.curve_points.values():
        columns = [column for column in points if sample.assets[column] not in sample.unusable]
        tenors = np.array([sample.factors[column].tenor for column in columns])
        scales = np.array([sample.factors[column].scale for column in columns])
        for column, tenor, scale in zip(columns, tenors, scales, strict=True):
            changes = (sample.prices[-1, columns] - sample.prices[last_quoted[column], columns]) * scales
            fresher = (last_quoted[columns] > last_quoted[column]) & np.isfinite(changes)
            if fresher.any():
                prices[-1, column] += np.interp(tenor, tenors[fresher], changes[fresher]) / scale
    return replace(sample, prices=prices)
