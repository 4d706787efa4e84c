"""Where the benchmarks find the project, and keep their data and results."""

import os
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1]
OPTIMISED_BINARY = PROJECT / "target" / "opt" / "debug" / "quiver"
# Beside generated data: the scale and the seed that made it.
RECIPE = "recipe.json"
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "quiver" / "bench"
