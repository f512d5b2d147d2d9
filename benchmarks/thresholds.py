"""Quantile errors of automatic thresholds against a fixed 10%: python -m benchmarks.thresholds"""

import numpy as np
from scipy import stats

from benchmarks.tables import header, row
from models.risk.extremes.peaks import Peaks
from models.specs import PotSpec

SAMPLES = 1000
LEVELS = (0.99, 0.999)
SPECS = (PotSpec(method="pot", tail_share="auto"), PotSpec(method="pot", tail_share=0.1))


def main() -> None:
    spliced = stats.Mixture([stats.Normal(), 1.5 + stats.make_distribution(stats.lomax)(c=4) * 4], weights=[0.97, 0.03])
    laws = {
        "Student, 4 df": stats.make_distribution(stats.t)(df=4),
        "Student, 8 df": stats.make_distribution(stats.t)(df=8),
        "Normal": stats.Normal(),
        "Normal with 3% Pareto jumps": spliced,
    }
    header("Distribution", "Values", "Median share chosen", "99%: auto", "99%: fixed", "99.9%: auto", "99.9%: fixed")
    for label, law in laws.items():
        truth = law.icdf(np.array(LEVELS))
        for count in (1000, 4000):
            samples = law.sample((SAMPLES, count), rng=np.random.default_rng(0))
            fits = [[Peaks(sample, spec) for spec in SPECS] for sample in samples]
            found = np.array([[[fit.measures(level).var for level in LEVELS] for fit in pair] for pair in fits])
            errors = np.sqrt(np.mean((found / truth - 1) ** 2, axis=0)).T.ravel()
            share = np.median([automatic.rate for automatic, _ in fits])
            row(label, f"{count:,}", f"{share:.0%}", *(f"{error:.1%}" for error in errors))


if __name__ == "__main__":
    main()
