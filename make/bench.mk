.PHONY: bench test-bench lint-bench

lint: lint-bench
ifeq ($(shell uname),Linux)
test: test-bench
endif

bench: ## Measure calls beside go-plugin, drpc and a bare socket, then the codec; needs Linux
	cd bench && go run . $(BENCHFLAGS)
	cd bench && go test -run '^$$' -bench . -benchmem ./codec
	go test -run '^$$' -bench Request ./cmd/pluginart/internal/bridge/apisix

test-bench:
	cd bench && go test ./...

lint-bench: $(GO_TOOLS)
	cd bench && "$(BIN)/golangci-lint" run
