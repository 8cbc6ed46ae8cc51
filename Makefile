PYTHON ?= python3
PYTHON_313 ?= python3.13
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal -rfEs

OLDEST_JAX := 0.7.2
TESTS ?= test test-slow
MANUAL := tests/test_docs.py tests/test_notebooks.py
# CI also runs the slow tests of these files, which guard the stored formats and the kernels that no device of CI runs.
GUARDS := tests/formats/test_formats.py tests/engine/test_devices.py tests/engine/test_new_analysis.py \
	tests/kernel/test_nvrtc.py tests/kernel/test_primitives.py tests/kernel/test_settings.py

.PHONY: demo test test-medium test-slow test-long test-manual test-oldest test-newest test-installs lint docs examples notebooks experiments benchmark clean
.NOTPARALLEL:

demo: $(VENV)/has-core
	@mkdir -p output
	$(BIN)/jaxsim run csg --memory 100 --gamma 6.5,7,8,10,12,16,20 --out output/csg.nc --plot output/csg.png
	@echo
	$(BIN)/jaxsim lyapunov csg --memory 20 --gamma 8,10,12 --out output/spectrum.nc --plot output/spectrum.png
	@echo
	@echo "The figures and results are in output/."

test: $(VENV)/has-test
	$(PYTEST) -m "not slow and not medium"

test-medium: $(VENV)/has-test
	$(PYTEST) -m "medium and not slow"
	$(PYTEST) -m "slow and not optimised" $(GUARDS)

test-slow: test-medium test-long test-manual

test-long: $(VENV)/has-test
	$(PYTEST) -m "slow and not optimised" $(GUARDS:%=--ignore=%)
	$(PYTEST) -m "slow and optimised" $(MANUAL:%=--ignore=%)

test-manual: $(VENV)/has-test
	$(PYTEST) -m "slow" $(MANUAL)

# JAX is there first, as on Colab, and installing jaxsim must leave it alone. Diffrax's helpers would raise it.
test-oldest:
	$(PYTHON_313) -m venv --clear $(VENV)-oldest
	$(VENV)-oldest/bin/pip install --quiet jax==$(OLDEST_JAX)
	$(MAKE) $(VENV)-oldest/has-core VENV=$(VENV)-oldest
	$(VENV)-oldest/bin/python -c "import jax, jaxlib; assert jax.__version__ == jaxlib.__version__ == '$(OLDEST_JAX)'"
	$(VENV)-oldest/bin/pip install --quiet diffrax jax==$(OLDEST_JAX)
	$(MAKE) $(TESTS) VENV=$(VENV)-oldest

test-newest:
	$(PYTHON_313) -m venv --clear $(VENV)-newest
	$(VENV)-newest/bin/pip install --quiet --upgrade jax
	$(VENV)-newest/bin/python -c "import jax; print('JAX', jax.__version__)"
	$(MAKE) $(TESTS) VENV=$(VENV)-newest

test-installs:
	PYTHON=$(PYTHON) .ci/installs

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/has-docs
	rm -rf docs/reference/generated
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs
	@echo "The manual is in build/docs/index.html."

examples: $(VENV)/has-test
	$(BIN)/python -m docs.examples $(ONLY)

notebooks: $(VENV)/has-test
	$(BIN)/python -m docs.notebooks $(ONLY)

experiments: $(VENV)/has-core
	$(BIN)/python -m experiments $(FLAGS)

benchmark: $(VENV)/has-benchmark
	$(BIN)/python -m experiments.benchmarks

clean:
	rm -rf $(VENV) $(VENV)-oldest $(VENV)-newest output build *.egg-info

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

# has-core marks the plain installation, and has-NAME that of the extra NAME.
$(VENV)/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".$(if $(filter core,$*),,[$*])"
	@touch $@ $(VENV)/has-core
