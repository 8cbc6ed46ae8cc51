PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint experiments benchmark clean

demo: $(VENV)/has-core
	@mkdir -p output
	$(BIN)/jaxsim run csg --memory 100 --gamma 6.5,7,8,10,12,16,20 --out output/csg.nc --plot output/csg.png
	@echo
	$(BIN)/jaxsim lyapunov csg --memory 20 --gamma 8,10,12 --out output/spectrum.nc --plot output/spectrum.png
	@echo
	@echo "The figures and results are in output/."

test: $(VENV)/has-test
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

experiments: $(VENV)/has-core
	$(BIN)/python -m experiments $(FLAGS)

benchmark: $(VENV)/has-benchmark
	$(BIN)/python -m experiments.benchmarks

clean:
	rm -rf $(VENV) output build *.egg-info

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

# has-core marks the plain installation, and has-NAME that of the extra NAME.
$(VENV)/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".$(if $(filter core,$*),,[$*])"
	@touch $@
