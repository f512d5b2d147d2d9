"""Vines with pyvinecopulib's families, and any vine in its format."""

import subprocess
import sys

import numpy as np
import pytest
import pyvinecopulib as pv
from pydantic import TypeAdapter
from pytest import approx
from scipy import stats

from models.copulas.registry import AnyCopula, fit_copula, vinecopulib_json
from models.errors import InputError
from models.numerics.draws import Draws
from models.packing import pack, unpack
from models.specs import CopulaSpec

NAMES = list("ABCDE")
LOPSIDED = pv.Bicop(pv.BicopFamily.tawn, 0, np.array([[0.4], [0.95], [4.0]]))


def panel(days=400):
    """Lopsided and negative dependence, under which a swapped argument or a wrong rotation shows."""
    turned = pv.Bicop(pv.BicopFamily.clayton, 90, np.array([[2.0]]))
    pairs = [[LOPSIDED, turned, LOPSIDED, turned], [turned, LOPSIDED, pv.Bicop()]]
    vine = pv.Vinecop.from_structure(pv.DVineStructure([3, 1, 5, 2, 4], 2), pair_copulas=pairs)
    return np.ascontiguousarray(vine.sample(days, seeds=[1]).T)


def fit(uniforms, previous=None, **options):
    return fit_copula(CopulaSpec(family="vine", **options), uniforms, NAMES[: len(uniforms)], previous, not previous)


@pytest.mark.parametrize("families", [None, ["tll"], ["tawn", "clayton", "independence"]])
@pytest.mark.parametrize(("structure", "truncation"), [("r", None), ("c", 2), ("d", 1)])
def test_an_exported_vine_has_the_same_density_in_pyvinecopulib(families, structure, truncation):
    uniforms = panel()
    ours = fit(uniforms, families=families, structure=structure, truncation=truncation)
    theirs = pv.Vinecop.from_json(vinecopulib_json(ours))
    assert np.log(theirs.pdf(uniforms.T)) == approx(ours.log_density(uniforms), abs=1e-4)
    assert theirs.loglik(uniforms.T) == approx(ours.log_likelihood, rel=1e-5)
    assert (theirs.trunc_lvl, round(theirs.npars)) == (truncation or 4, ours.parameter_count)


def test_a_tawn_fit_recovers_its_parameters_within_their_errors():
    uniforms = np.ascontiguousarray(LOPSIDED.sample(2000, seeds=[2]).T)
    (edge,) = fit(uniforms, families=["tawn", "gumbel"]).describe(uniforms, "AB").edges
    assert (edge.family, edge.rotation, edge.tail_dependence.lower) == ("tawn", 0, 0)
    for name, truth in {"psi1": 0.4, "psi2": 0.95, "theta": 4.0}.items():
        assert abs(edge.parameters[name] - truth) < 3 * edge.standard_errors[name] < 0.2 * truth


@pytest.mark.parametrize("family", ["tawn", "tll"])
def test_draws_are_seeded_survive_storage_and_follow_the_exported_vine(family):
    fitted, adapter = fit(panel()[:3], families=[family]), TypeAdapter(AnyCopula)
    drawn = fitted.draw(Draws(1, 2048), {})
    assert (unpack(pack("copula", adapter, fitted)).read(adapter).draw(Draws(1, 2048), {}) == drawn).all()
    independent = pv.Vinecop.from_json(vinecopulib_json(fitted)).rosenblatt(drawn.T).T
    assert np.corrcoef(independent) == approx(np.eye(3), abs=0.05)
    assert min(stats.kstest(row, "uniform").pvalue for row in independent) > 0.05


@pytest.mark.parametrize("asset", [0, 1])
def test_a_stress_draws_from_the_conditional_distribution(asset):
    fitted = fit(np.ascontiguousarray(LOPSIDED.sample(500, seeds=[3]).T), families=["tawn"])
    bicop = pv.Bicop.from_json(fitted.trees[0][0].copula.document)
    levels = (bicop.hfunc1, bicop.hfunc2)[asset](fitted.draw(Draws(1, 2048), {asset: 0.9}).T)
    assert stats.kstest(levels, "uniform").statistic < 0.01


def test_a_refit_keeps_the_families_and_takes_gaps():
    uniforms = panel()[:3]
    before = fit(uniforms, families=["tawn", "tll", "clayton"])
    uniforms[0, :20] = np.nan
    after = fit(uniforms, before, families=["tawn", "tll", "clayton"])
    kinds = [[(e.pair, e.copula.family, e.copula.rotation) for t in each.trees for e in t] for each in (before, after)]
    assert kinds[0] == kinds[1]
    assert after.log_likelihood == approx(before.log_likelihood, rel=0.15)


def test_duplicates_and_other_copulas_are_not_exported():
    uniforms = panel()
    with pytest.raises(InputError, match="repeat or mirror"):
        vinecopulib_json(fit(uniforms[[0, 1, 0]]))
    with pytest.raises(InputError, match="Only a vine"):
        vinecopulib_json(fit_copula(CopulaSpec(), uniforms, NAMES))


def test_without_the_library_only_its_families_and_format_are_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvinecopulib", None)
    own = fit(panel()[:2])
    for refused in (lambda: fit(panel(), families=["tll"]), lambda: vinecopulib_json(own)):
        with pytest.raises(InputError, match="AVX2"):
            refused()


def test_the_service_starts_without_arch_or_pyvinecopulib():
    script = "import sys, api.app, workers.tasks; print({'arch', 'pyvinecopulib'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"
