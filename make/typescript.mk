TYPESCRIPT := runtime/typescript
# These are generated for the tests to import, and for the linter to see awkward names and text.
TYPESCRIPT_SCHEMAS := testdata/schemas/testapi.fbs testdata/schemas/everything.fbs testdata/schemas/forms.fbs \
	internal/gen/golang/testdata/names.fbs internal/gen/golang/testdata/text.fbs internal/gen/typescript/testdata/clashes.fbs

.PHONY: test-typescript lint-typescript build-typescript

test: test-typescript
lint: lint-typescript

test-typescript: build-typescript ## Test the TypeScript runtime against Go, and pack it
	cd $(TYPESCRIPT) && node --test --test-reporter=spec build/*.test.js
	cd $(TYPESCRIPT) && npm pack --silent --pack-destination build

lint-typescript: build-typescript
	"$(BIN)/eslint" --max-warnings 0 .

build-typescript: $(NODE_TOOLS)
	go build -o $(TYPESCRIPT)/build/bin/ ./cmd/pluginart ./conformance/peers/typescript/goplugin
	@set -e; for schema in $(TYPESCRIPT_SCHEMAS); do \
		$(TYPESCRIPT)/build/bin/pluginart generate $$schema --typescript $(TYPESCRIPT)/test/gen/$$(basename $$schema .fbs); \
	done
	"$(BIN)/tsc" -b . $(TYPESCRIPT)/test
