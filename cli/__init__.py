"""The tailgauge command."""

import models  # noqa: F401  (it keeps the import paths of earlier releases working)
