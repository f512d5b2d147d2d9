"""What users are told about a sample's gaps."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from models.arrays import Array
from models.copulas.incomplete.stages import FEWEST_SHARED_DAYS, unknown_pairs
from models.notes import Note, info, name_some, warning


def overlap_notes(uniforms: Array, assets: Sequence[str]) -> tuple[Note, ...]:
    """Name the pairs with too few days in common for a correlation of their own."""
    unknown = unknown_pairs(uniforms)
    if not unknown.any():
        return ()
    pairs = [f"{assets[first]}/{assets[second]}" for first, second in np.argwhere(np.triu(unknown))]
    message = (
        f"The pairs {name_some(pairs)} have fewer than {FEWEST_SHARED_DAYS} one-day changes in common, so they are "
        "taken to be related only through the other assets. Send overlapping history before relying on the risk of "
        "a portfolio that holds both."
    )
    return (warning("no_overlap", message, compress(assets, map(np.any, unknown))),)


def completion_note(uniforms: Array, assets: Sequence[str]) -> Note:
    """Say that a copula which needs whole days was fitted to completed ones."""
    missing = np.isnan(uniforms)
    message = (
        f"This copula needs a value for every asset on every day. The {missing.sum():,} that are missing or follow a "
        f"closure ({missing.mean():.1%}) were drawn, with a fixed seed, from a Student copula fitted to the rest."
    )
    return info("copula_rows_completed", message, compress(assets, map(np.any, missing)))
