"""Compiled code is used again only while everything that was compiled into it is the same."""

import os
import subprocess
import sys
from pathlib import Path

CALLER = """
from called import inner
from constants import WEIGHT
from models.numerics.compiled import kernel

@kernel
def outer(x):
    return WEIGHT * inner(x)

print(outer(2.0), sum(outer.stats.cache_hits.values()))
"""
CALLED = "from models.numerics.compiled import kernel\n\n@kernel\ndef inner(x):\n    return x + {}\n"


def test_a_kernel_is_compiled_again_when_a_kernel_or_a_constant_of_another_file_changes(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    variables = {"PYTHONPATH": str(Path(__file__).parents[1]), "PYTHONDONTWRITEBYTECODE": "1"}

    def run(added, weight):
        (tmp_path / "called.py").write_text(CALLED.format(added))
        (tmp_path / "constants.py").write_text(f"WEIGHT = {weight}")
        return subprocess.check_output([sys.executable, tmp_path / "caller.py"], env=os.environ | variables, text=True)

    assert [run(*each).strip() for each in [(1, 10), (1, 10), (2, 10), (2, 100)]] == [
        "30.0 0",
        "30.0 1",
        "40.0 0",
        "400.0 0",
    ]
