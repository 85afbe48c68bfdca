.PHONY: test-python lint-python

test: test-python
lint: lint-python

test-python: $(PYTHON_TOOLS) ## Run the tests of the Python runtime
	cd runtime/python && "$(BIN)/pytest" -q

lint-python: $(PYTHON_TOOLS)
	"$(BIN)/ruff" check
	"$(BIN)/ruff" format --check
	"$(BIN)/mypy"
	@set -e; for release in testdata/released/*/python; do "$(BIN)/mypy" $$release; done
