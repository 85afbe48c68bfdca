FLATC_VERSION := 25.12.19
FLATC_DIR := $(TOOLS)/flatc-$(FLATC_VERSION)
NEW_FLATC := .tools/flatc-$(FLATC_VERSION).stamp

.PHONY: test-flatc

test: test-flatc

# CI must have micromamba; elsewhere the target is skipped without it.
ifneq ($(CI)$(shell command -v micromamba),)
tools: $(NEW_FLATC)

test-flatc: $(NEW_FLATC) ## Repeat the tests that run flatc, with a recent one in place of the system's
	PATH="$(FLATC_DIR)/bin:$$PATH" go test -race -count=1 ./internal/flatc ./internal/idl ./internal/dynamic ./internal/gen/golang/generated ./cmd/pluginart \
		-run 'Flatc|Emit|Layout|Disagreement|CompiledSchema|TestScripts/generate_flatc'
else
test-flatc:
	@echo "skipped: flatc $(FLATC_VERSION) needs micromamba"
endif

$(NEW_FLATC):
	micromamba create --yes --quiet --prefix "$(FLATC_DIR)" --channel conda-forge flatbuffers=$(FLATC_VERSION)
	"$(FLATC_DIR)/bin/flatc" --version
	@touch $@
