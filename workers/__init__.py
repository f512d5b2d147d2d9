"""Queue tasks, recovery of stalled jobs, and the process supervisor."""

import models  # noqa: F401  (it keeps the import paths of earlier releases working)
