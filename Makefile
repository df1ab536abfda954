# Each target makes the environment that it needs. It takes Python 3.11 or later, pip's index and Rust.
PYTHON ?= python3
TEST := .venv-test/bin

.PHONY: example test bench

# Install a release build into .venv, and solve the example with it.
example: .venv/bin/python
	.venv/bin/pip install .
	.venv/bin/cqp solve examples/portfolio.mps

# Every check. The Python tests run on the dev profile, so that one build serves them and cargo's.
test: $(TEST)/.ready
	cargo fmt --all --check
	$(TEST)/ruff format --check .
	$(TEST)/ruff check .
	cargo clippy --workspace --all-targets --locked -- -D warnings
	cargo test --workspace --locked
	rm -rf target/test-wheel
	$(TEST)/maturin build --profile dev --locked --interpreter $(TEST)/python --out target/test-wheel
	$(TEST)/pip install --quiet --force-reinstall --no-deps target/test-wheel/*.whl
	$(TEST)/mypy
	$(TEST)/python -m mypy.stubtest cqp
	$(TEST)/pytest

# cqp beside its rivals. Pass more through ARGS, as in: make bench ARGS="--folder problems --tol 1e-9"
bench: .venv/bin/python
	.venv/bin/pip install --quiet --group bench .
	.venv/bin/python benches/compare.py $(ARGS)

$(TEST)/.ready: pyproject.toml .venv-test/bin/python
	$(TEST)/pip install --quiet --group test
	touch $@

.venv/bin/python .venv-test/bin/python:
	$(PYTHON) -m venv $(@:/bin/python=)
	$@ -m pip install --quiet "pip>=25.1"
