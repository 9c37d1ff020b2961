# Every target sets up what it needs in .venv. Only Python 3.11+ and a C++20 compiler are assumed.
PYTHON ?= python3
WERROR ?= OFF
PYTEST_FLAGS ?= -n auto --maxprocesses 4 --dist worksteal
CLANG ?= clang++

BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
CPP_FILES = $(shell find csrc tests/cpp benchmarks/native -name '*.[ch]pp')
GENERATED_PAGES := docs/gallery docs/reference

.PHONY: demo test test-clang lint docs bench native sanitize wheel check-wheel clean
.NOTPARALLEL:

demo: .venv/with-nothing
	$(BIN)/python examples/demo.py --no-plot

# Each test process has a core, so BLAS gets no threads of its own.
test: .venv/with-test native
	build/native/core_tests
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest $(PYTEST_FLAGS)

# Everything compiled by clang, the Python extension too, and the C++ tests run. Wide code that is
# left out of line is right but slow, so it fails this target too.
test-clang: CLANG_BUILD = build/$(notdir $(CLANG))
test-clang: .venv/tools
	$(BIN)/cmake -S . -B $(CLANG_BUILD) -G Ninja -DCMAKE_CXX_COMPILER=$(CLANG) -DFK_NATIVE=ON \
	  -DFK_WERROR=$(WERROR) -DFK_PYTHON=ON -DPython_EXECUTABLE="$(CURDIR)/$(BIN)/python" \
	  -Dpybind11_DIR="$$($(BIN)/python -m pybind11 --cmakedir)"
	$(BIN)/cmake --build $(CLANG_BUILD)
	$(CLANG_BUILD)/core_tests
	@if nm --demangle $(CLANG_BUILD)/libfk.a | grep -i ' [tw] .*Vector<[a-z ]*, 4>'; then \
	  echo "These miss AVX2. Mark them FK_INLINE or FK_INLINE_LAMBDA."; exit 1; fi

lint: .venv/with-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	@$(BIN)/clang-format --dry-run --Werror $(CPP_FILES)

# The manual as a site, in build/docs. It starts afresh, since Sphinx warns only of what it rereads.
docs: .venv/with-docs
	rm -rf build/docs build/doctrees $(GENERATED_PAGES)
	$(BIN)/python -m sphinx --quiet --fail-on-warning --doctree-dir build/doctrees docs build/docs
	@echo "The manual is in build/docs/index.html"

bench: .venv/with-bench native
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.diffusions
	$(BIN)/python -m benchmarks.boundaries
	$(BIN)/python -m benchmarks.kernels
	$(BIN)/python -m benchmarks.scaling

# The C++ tests and the native benchmarks.
native: .venv/tools
	$(BIN)/cmake -S . -B build/native -G Ninja -DFK_NATIVE=ON -DFK_WERROR=$(WERROR)
	$(BIN)/cmake --build build/native

# The C++ tests under the address and undefined-behaviour sanitizers.
sanitize: .venv/tools
	$(BIN)/cmake -S . -B build/sanitize -G Ninja -DFK_NATIVE=ON -DFK_SANITIZE=ON \
	  -DCMAKE_CXX_FLAGS_RELEASE="-O1 -g1"
	$(BIN)/cmake --build build/sanitize --target core_tests
	build/sanitize/core_tests

# An sdist, and a manylinux wheel built from it, in dist/.
wheel: .venv/tools
	$(PIP) build auditwheel patchelf
	rm -rf dist
	$(BIN)/python -m build
	$(BIN)/auditwheel repair --wheel-dir dist dist/*-linux_*.whl
	rm dist/*-linux_*.whl

# The wheel in a clean environment, outside the checkout.
check-wheel: wheel
	place=$$(mktemp -d) && trap 'rm -rf "$$place"' EXIT && cd "$$place" && \
	  "$(CURDIR)/$(BIN)/python" -m venv env && \
	  env/bin/python -m pip install --quiet --disable-pip-version-check "$(CURDIR)"/dist/*.whl && \
	  env/bin/python "$(CURDIR)/.ci/check_installed.py"

clean:
	rm -rf .venv build dist $(GENERATED_PAGES)

.venv/tools:
	$(PYTHON) -m venv .venv
	$(PIP) "scikit-build-core>=0.11" "pybind11>=3.0" cmake ninja
	touch $@

# Some peers come as source, and need the isolated build that the editable install turns off.
.venv/with-bench: .venv/peers
.venv/peers: .venv/tools pyproject.toml
	$(PIP) $$($(BIN)/python -c 'import tomllib; \
	  extras = tomllib.load(open("pyproject.toml", "rb"))["project"]["optional-dependencies"]; \
	  print(*(name for name in extras["bench"] if not name.startswith("fkhybrid")))')
	touch $@

# An editable install with one extra. Its build folder stays, so only changed C++ is compiled again.
.venv/with-%: .venv/tools pyproject.toml CMakeLists.txt $(shell find csrc)
	$(PIP) --no-build-isolation --editable ".$(subst [nothing],,[$*])" \
	  --config-settings build-dir=build/editable --config-settings cmake.define.FK_WERROR=$(WERROR)
	touch $@
