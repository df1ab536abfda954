# Each target makes the environment that it needs. It takes Python 3.11 or later, pip's index and Rust.
PYTHON ?= python3
TEST := .venv-test/bin

# Cargo cannot join the job server of `make --jobs`, and would warn.
unexport MAKEFLAGS

PREFIX ?= /usr/local
PROFILE ?= release
BUILT := $(or $(CARGO_TARGET_DIR),target)/$(PROFILE:dev=debug)
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
INTO := $(DESTDIR)$(PREFIX)

.PHONY: example tuning library install test test-rust lint-python test-torch bench

# Install a release build into .venv, and solve the example with it.
example: .venv/bin/python
	.venv/bin/pip install .
	.venv/bin/cqp solve examples/portfolio.mps

# For trying things out: .venv then runs this tree, optimised, and each later call rebuilds little.
tuning: .venv/bin/python
	test -x .venv/bin/maturin || .venv/bin/pip install --quiet "maturin>=1.9.4,<2"
	VIRTUAL_ENV="$(CURDIR)/.venv" .venv/bin/maturin develop --profile tuning --locked

# The C library. It needs only Rust.
library:
	cargo build --locked --profile $(PROFILE) -p cqp-c

# Where cargo is not at hand, as under sudo, this installs what `make library` has built.
install: $(if $(shell command -v cargo),library)
	install -d "$(INTO)/include/cqp" "$(INTO)/lib/pkgconfig" "$(INTO)/lib/cmake/cqp"
	install -m 755 "$(BUILT)/libcqp_c.so" "$(INTO)/lib/libcqp.so.0"
	ln -sf libcqp.so.0 "$(INTO)/lib/libcqp.so"
	install -m 644 "$(BUILT)/libcqp_c.a" "$(INTO)/lib/libcqp.a"
	install -m 644 rust/cqp-c/include/cqp.h "$(INTO)/include"
	install -m 644 rust/cqp-c/include/cqp/*.h "$(INTO)/include/cqp"
	install -m 644 rust/cqp-c/cqpConfig.cmake "$(INTO)/lib/cmake/cqp"
	sed 's/@VERSION@/$(VERSION)/' rust/cqp-c/cqpConfigVersion.cmake.in > "$(INTO)/lib/cmake/cqp/cqpConfigVersion.cmake"
	sed 's/@VERSION@/$(VERSION)/' rust/cqp-c/cqp.pc.in > "$(INTO)/lib/pkgconfig/cqp.pc"
	sed 's/@VERSION@/$(VERSION)/' rust/cqp-c/cqp-galahad.pc.in > "$(INTO)/lib/pkgconfig/cqp-galahad.pc"

# Every check. The Python tests run on the dev profile, so that one build serves them and cargo's.
test: test-rust lint-python
	rm -rf target/test-wheel
	$(TEST)/maturin build --profile dev --locked --interpreter $(TEST)/python --out target/test-wheel
	$(TEST)/pip install --quiet --force-reinstall --no-deps target/test-wheel/*.whl
	$(TEST)/python -m mypy.stubtest cqp --allowlist tests/stubtest-allowlist.txt --ignore-unused-allowlist
	$(TEST)/pytest --numprocesses 2 --dist worksteal

test-rust:
	cargo fmt --all --check
	cargo clippy --workspace --all-targets --locked -- -D warnings
	cargo test --workspace --locked

lint-python: $(TEST)/.ready
	$(TEST)/ruff format --check .
	$(TEST)/ruff check .
	$(TEST)/mypy

# The PyTorch layer, which `make test` skips because PyTorch is several gigabytes.
test-torch: .venv-torch/bin/python
	.venv-torch/bin/pip install --quiet --config-settings build-args="--profile dev" ".[torch]" mypy pytest
	.venv-torch/bin/mypy --follow-imports silent python/cqp/torch.py
	.venv-torch/bin/pytest tests/test_layers.py -k torch

# cqp beside its rivals. Pass more through ARGS, as in: make bench ARGS="--folder problems --tol 1e-9"
bench: .venv/bin/python
	.venv/bin/pip install --quiet --group bench .
	.venv/bin/python benches/compare.py $(ARGS)

$(TEST)/.ready: pyproject.toml .venv-test/bin/python
	$(TEST)/pip install --quiet --group test
	touch $@

.venv/bin/python .venv-test/bin/python .venv-torch/bin/python:
	$(PYTHON) -m venv $(@:/bin/python=)
	$@ -m pip install --quiet "pip>=25.1"
