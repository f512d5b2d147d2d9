"""The use cases, a module or a package per resource, above their storage, queue and operations."""

from importlib.metadata import version

import models  # noqa: F401  (it keeps the import paths of earlier releases working)

VERSION = version("tailgauge")
