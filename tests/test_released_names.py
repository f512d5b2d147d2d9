"""A program written against a release still finds its functions and classes, and can call them as it did."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.surface import parameters, resolve

RELEASES = sorted(Path(__file__).with_name("released").glob("*.txt"))


def accepts(now, then):
    """Whether every call that fitted the parameters `then` fits those of `now`."""
    optional = {each.strip("*=") for each in now if each.endswith("=")}
    old, new = ([each.strip("*=") for each in side] for side in (then, now))
    by_place = [[each.strip("=") for each in side if not each.startswith("*")] for side in (then, now)]
    return (
        set(old) <= set(new)
        and by_place[1][: len(by_place[0])] == by_place[0]
        and set(new) - set(old) <= optional
        and {each.strip("*=") for each in then if each.endswith("=")} <= optional
    )


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("release", RELEASES, ids=lambda file: file.stem)
def test_every_released_name_imports_with_the_same_arguments(release):
    broken = []
    for name, *then in map(str.split, release.read_text().splitlines()):
        try:
            if not accepts(now := parameters(resolve(name)), then):
                broken.append(f"{name} took {then} and takes {now}")
        except (ImportError, AttributeError) as error:
            broken.append(f"{name}: {error}")
    assert not broken, "\n".join(broken)


@pytest.mark.parametrize(
    ("now", "fits"),
    [("a b= *c", True), ("a= b= d= *c", True), ("a b *c", False), ("b= a *c", False), ("a b= d *c", False)],
)
def test_only_optional_parameters_may_be_added(now, fits):
    assert accepts(now.split(), ["a", "b=", "*c"]) == fits


def test_an_old_path_gives_the_same_object_and_names_the_new_one():
    from models.validation.verdict import evaluate

    with pytest.warns(DeprecationWarning, match="models.validation.verdict.evaluate"):
        from models.backtest.verdict import judge
    assert judge is evaluate
    with pytest.raises(ImportError):
        from models.backtest.verdict import never_released  # noqa: F401


@pytest.mark.parametrize("module", ["api.reports.formats", "service.uploads.reader"])
def test_an_old_path_may_be_a_programs_first_import(module):
    subprocess.run([sys.executable, "-c", f"import {module}"], check=True)
