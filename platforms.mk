# The wheel, and the checks of other platforms: see "Platforms" in docs/validation.md.
CLANG_VERSIONS ?= 14 19

.PHONY: wheel check-wheel check-clang check-clang-quick check-arm check-windows check-macos check-platforms

wheel:
	.ci/wheel $(PYTHON) dist

check-wheel: wheel
	.ci/check-wheel dist/fastsim_metasurface-*.whl 3.11 3.12 3.13

check-clang: build
	.ci/check-clang $(BIN)/python $(CLANG_VERSIONS)

check-clang-quick: build
	.ci/check-clang $(BIN)/python --quick $(firstword $(CLANG_VERSIONS))

check-arm check-windows check-macos: build
	.ci/$@ $(BIN)/python

check-platforms: check-wheel check-clang check-arm check-windows check-macos
