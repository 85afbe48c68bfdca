.PHONY: test-python lint-python

NUMPY_VERSION := 2.4.6
NUMPY := .tools/numpy-$(NUMPY_VERSION).stamp

tools: $(NUMPY)
test: test-python
lint: lint-python

test-python: $(PYTHON_TOOLS) $(NUMPY) ## Run the tests of the Python runtime
	cd runtime/python && "$(BIN)/pytest" -q

lint-python: $(PYTHON_TOOLS)
	"$(BIN)/ruff" check
	"$(BIN)/ruff" format --check
	"$(BIN)/mypy"
	@set -e; for release in testdata/released/*/python; do "$(BIN)/mypy" $$release; done

# It has a folder of its own, so that other tests show that the runtime does without it.
$(NUMPY): $(PYTHON_TOOLS)
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check --upgrade --target .tools/numpy numpy==$(NUMPY_VERSION)
	@touch $@
