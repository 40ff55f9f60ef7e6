import os
from pathlib import Path

# Shared by the workers and kept between runs, but apart from the user's own cache.
os.environ["QGEN_CACHE"] = str(Path(__file__).parents[1] / "build" / "test-cache")
# The workers fill the cores, and threads of BLAS that wait for one spin for seconds.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The files that take longest. They go first, so that no core is idle at the end.
SLOWEST = (
    "test_one_statement", "test_large_devices", "test_robustness", "test_install", "test_notebooks",
    "test_manual", "test_compilers", "test_terms", "test_cache", "test_staleness",
    "test_limits_and_objectives", "test_explicit", "test_adding_a_term",
)  # fmt: skip


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: (*SLOWEST, item.path.stem).index(item.path.stem))
