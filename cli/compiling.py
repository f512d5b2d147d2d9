"""`tailgauge compile`. Most of a first start is spent here, so it keeps two cores busy."""

import gc
import time
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from importlib import import_module
from multiprocessing import Process

from service.operations.container import usable_cores

_SLOW_IMPORTS = ("pandas", "matplotlib.figure", "sqlalchemy.dialects.postgresql", "fastapi", "cli.running", "arch")
"""Python compiles a module when it is first imported. Those that the kernels need too come last."""


def compile_kernels(_arguments: Namespace) -> None:
    """With a second core, another process starts from the other end. Each loads what the other has compiled."""
    started = time.monotonic()
    with ExitStack() as others:

        def alongside(work: Callable[[], None]) -> None:
            if usable_cores() > 1:
                (process := Process(target=work)).start()
                others.callback(process.join)

        alongside(_import_the_service)
        from models.warmup import warm_up

        alongside(partial(warm_up, backwards=True))
        warm_up()
    gc.freeze()  # or Python would take seconds to collect the compiler's objects as it exits
    print(f"The kernels are compiled ({time.monotonic() - started:.0f} s).")


def _import_the_service() -> None:
    for module in _SLOW_IMPORTS:
        import_module(module)
