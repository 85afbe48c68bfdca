# Each target installs the tools it needs, at pinned versions, into .tools/.
# A file in make/ adds to a target by giving it a prerequisite, as in `test: test-python`.

.DEFAULT_GOAL := help
.DELETE_ON_ERROR:

TOOLS := $(CURDIR)/.tools
BIN := $(TOOLS)/bin
FUZZTIME ?= 10s
PLATFORMS := linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64 windows/arm64

GOLANGCI_LINT_VERSION := v2.15.0
PYTHON_PACKAGES := ruff==0.17.5 mypy==2.4.1 pytest==9.2.0 build==1.6.1 flit_core==4.2.0 \
	gunicorn==27.0.1 opentelemetry-sdk==1.46.2 uv==0.13.15

# Stamps: name one as a prerequisite to get its programs in $(BIN).
GO_TOOLS := .tools/golangci-lint-$(GOLANGCI_LINT_VERSION).stamp
PYTHON_TOOLS := .tools/python-$(firstword $(shell echo $(PYTHON_PACKAGES) | cksum)).stamp
NODE_TOOLS := .tools/node.stamp

.PHONY: help demo tools test test-go test-short lint lint-go vet vet-all generate soak fuzz

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  %-16s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

demo: ## Package, install, discover and call other people's plugins; needs only Go
	go build -o "$(TOOLS)/demo/" ./cmd/pluginart
	PATH="$(TOOLS)/demo:$$PATH" sh examples/audit/demo.sh .

test: test-go ## Run the tests of every language

test-go: $(PYTHON_TOOLS) $(NODE_TOOLS) ## Run the Go tests, with the race detector
	go test -race -timeout 12m ./...

test-short: ## Run the Go tests that need no other language or tool, for the edit loop
	go test -short ./...

lint: lint-go ## Run the linters of every language

lint-go: $(GO_TOOLS)
	"$(BIN)/golangci-lint" run

vet: ## Vet the Go code, and check its types for the other platforms
	go vet ./...
	go test ./cmd/pluginart/internal/release -count=1 -run '^TestEveryPlatformTypeChecks$$'

vet-all: ## Vet it for Linux, macOS and Windows on amd64 and arm64; this takes minutes
	@set -e; for p in $(PLATFORMS); do echo "go vet for $$p"; GOOS=$${p%/*} GOARCH=$${p#*/} go vet ./...; done

generate: ## Generate the committed code again
	@set -e; for manifest in $$(git ls-files '*/pluginart.generated' | sed 's/generated$$/toml/'); do \
		go run ./cmd/pluginart generate -m $$manifest; \
	done
	cd bench && go generate ./...

soak: ## Make a million calls while plugins are killed, frozen and reloaded
	go test ./runtime/host -run '^TestSoak$$' -v -timeout 30m -soak.full

fuzz: ## Run each fuzzer for FUZZTIME (default 10s)
	@set -e; list=$$(go test -list '^Fuzz' ./...); \
	echo "$$list" | awk '/^Fuzz/ { f[n++] = $$1 } /^ok/ { while (n) print $$2, f[--n] }' | while read -r package name; do \
		echo "$$package $$name"; \
		go test "$$package" -run '^$$' -fuzz "^$$name\$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 100x; \
	done

tools: $(GO_TOOLS) $(PYTHON_TOOLS) $(NODE_TOOLS) ## Install the tools without running anything

$(GO_TOOLS):
	GOBIN="$(BIN)" go install '-ldflags=-s -w' github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION)
	@touch $@

# Python is wrapped, not linked: through a link it would not find its environment.
$(PYTHON_TOOLS):
	@mkdir -p "$(BIN)"
	test -x .tools/venv/bin/pip || python3 -m venv .tools/venv
	.tools/venv/bin/pip install --quiet --disable-pip-version-check $(PYTHON_PACKAGES)
	@for tool in ruff mypy pytest uv; do ln -sf ../venv/bin/$$tool "$(BIN)"; done
	@rm -f "$(BIN)/python"
	@printf '#!/bin/sh\nexec "%s" "$$@"\n' "$(TOOLS)/venv/bin/python" > "$(BIN)/python" && chmod +x "$(BIN)/python"
	@touch $@

$(NODE_TOOLS): package-lock.json
	@mkdir -p "$(BIN)"
	npm install --no-save --no-audit --no-fund
	@for tool in tsc eslint; do ln -sf ../../node_modules/.bin/$$tool "$(BIN)"; done
	@touch $@

include $(wildcard make/*.mk)
