import os
from pathlib import Path

# Shared by the workers and kept between runs, but apart from the user's own cache.
os.environ["QGEN_CACHE"] = str(Path(__file__).parents[1] / "build" / "test-cache")
# The workers fill the cores, and threads of BLAS that wait for one spin for seconds.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
