PYTHON ?= python3
BIN := .venv/bin
KERNELS := $(wildcard flight_app/kernels/*.[ch]) flight_app/kernels/CMakeLists.txt
# Most tests wait on other processes, so more of them than cores can run at once.
PYTEST := $(BIN)/pytest --numprocesses 4 --dist worksteal

# The lab's writers, calibration code and tables. They need none of the 1.8 GB that it depends on.
HYPSO := hypso==26.5.1 hypso1-calibration==26.5.1 hypso2-calibration==26.5.1
ESLINT := eslint@9.39.5 @eslint/js@9.39.5 globals@17.15.1

.PHONY: demo test test-accuracy test-browser test-day test-arm test-install sanitize fuzz lint board image bundle setup

demo: .venv/installed
	$(BIN)/anchorline demo

test: setup
	$(PYTEST) tests/flight_app tests/ground_sim tests/system tests/formats tests/fuzz

test-accuracy: setup
	$(BIN)/pytest --numprocesses 2 --dist worksteal tests/accuracy

# The pages, in Chromium and Firefox. The path ends with where .ci/run puts geckodriver.
test-browser: setup
	PATH="$$PATH:$(CURDIR)/build/geckodriver/bin" $(BIN)/pytest --numprocesses 2 --dist loadfile tests/browser

# Passes over a slow radio, in real time, and a real Yamcs.
test-day: setup
	$(PYTEST) tests/day

test-arm: setup
	$(BIN)/pytest --numprocesses 2 --dist loadgroup --timeout 1100 tests/arm

test-install: setup
	$(BIN)/pytest tests/install

# The kernels and the codec under ASan and UBSan, built with warnings as errors.
sanitize: setup
	cmake -S flight_app/kernels -B build/sanitize -DANCHORLINE_SANITIZE=address,undefined -DANCHORLINE_WERROR=ON
	cmake --build build/sanitize --parallel
	cmake --install build/sanitize --prefix build/sanitize
	PYTHONPATH=build/sanitize LD_PRELOAD="$$(cc -print-file-name=libasan.so) $$(cc -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 $(BIN)/pytest --capture=sys \
		tests/flight_app/test_kernels.py tests/flight_app/test_codec.py tests/flight_app/test_ccsds123.py \
		tests/flight_app/classifier

# Not part of CI. An input that breaks a parser is saved in tests/fuzz/found.
FUZZ_SECONDS ?= 180
fuzz: setup
	$(BIN)/pip install --quiet atheris
	for target in packet frame model strip product zmtp_stream rules compressed_image extract_description; do \
		$(BIN)/python -m tests.fuzz $$target $(FUZZ_SECONDS) || exit; done
	mkdir -p build
	for target in range_coder ccsds123; do \
		clang -O1 -g -march=native -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all -Iflight_app/kernels \
			tests/fuzz/$$target.c flight_app/kernels/codec.c flight_app/kernels/ccsds123*.c -o build/fuzz-$$target && \
		build/fuzz-$$target -max_total_time=$(FUZZ_SECONDS) -artifact_prefix=build/ || exit; done

lint: setup .venv/eslint/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	.venv/eslint/node_modules/.bin/eslint --config .eslint.config.cjs --max-warnings 0 ground_sim

board:
	hardware/build.sh

image: .venv/installed
	PYTHON="$(CURDIR)/$(BIN)/python" docker/build.sh dist/anchorline-armv7.tar

bundle:
	hardware/bundle.sh dist

setup: .venv/installed .venv/tools

.venv/installed: pyproject.toml $(KERNELS)
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/tools: pyproject.toml Makefile | .venv/installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	$(BIN)/pip install --quiet --upgrade --no-deps --target .venv/hypso $(HYPSO)
	touch $@

.venv/eslint/installed: Makefile | .venv/installed
	npm install --prefix .venv/eslint --silent --no-audit --no-fund --ignore-scripts $(ESLINT)
	touch $@
