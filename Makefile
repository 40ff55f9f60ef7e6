PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -q -n auto --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-slow lint bench robustness wheel generate build clean

demo: build
	$(BIN)/qgen solve examples/problems/qubit-cap.toml -o out/qubit-cap.npz --plot out/qubit-cap.png
	@echo "The picture is out/qubit-cap.png"

test: build $(VENV)/extra-test
	$(PYTEST) -m "not slow"

test-slow: build $(VENV)/extra-test
	$(PYTEST) -m slow

# mypy cannot follow setuptools' package-dir, so it reads the tree that an install would make.
lint: $(VENV)/extra-lint $(VENV)/extra-build
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/staged
	$(BIN)/python setup.py -q build_py -d build/staged
	cd build/staged && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml \
		--cache-dir ../../.mypy_cache -p qgen

# GRAPE's small matrices go faster on one thread of BLAS.
bench: build $(VENV)/extra-bench
	$(BIN)/python benchmarks/side_by_side.py
	$(BIN)/python benchmarks/controller_steps.py
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/large_devices.py
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/ensembles.py
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/laboratories.py
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/scaling.py

robustness: build
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/robustness.py
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/physical_robustness.py
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/laboratory_robustness.py
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/closed_loops.py

# Linux only. auditwheel checks the libraries that it needs, and tags it manylinux.
wheel: $(VENV)/extra-wheel
	rm -rf dist
	$(BIN)/python -m build -o dist/unchecked
	PATH="$(abspath $(BIN)):$$PATH" auditwheel repair -w dist dist/unchecked/*.whl
	mv dist/unchecked/*.tar.gz dist && rm -r dist/unchecked

generate: $(VENV)/extra-build
	$(BIN)/qgen generate
	$(BIN)/python setup.py -q build_ext --inplace

# Whether the kernels are current goes by the sources' contents, and not by their dates.
build: $(VENV)/installed
	@$(BIN)/python -c "from qgen._compile import installed; exit(not installed.is_current())" \
		|| $(MAKE) --silent generate
	@$(BIN)/python -m compileall -q qgen symbolic generated templates

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

# The extras are read here, because `pip install -e .[extra]` would build the kernels again.
$(VENV)/extra-%: $(VENV)/installed
	$(BIN)/python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))\
	['project']['optional-dependencies']['$*'], sep='\n')" > $@.txt
	$(BIN)/pip install -q -r $@.txt
	touch $@

clean:
	rm -rf build dist out generated/*.so generated/*.c $(VENV)/installed
