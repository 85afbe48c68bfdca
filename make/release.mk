VERSION ?= v0.2.0

.PHONY: dist baselines test-migrating

test: test-migrating

dist: ## Build the archives of VERSION for PLATFORMS, with checksums, in dist/
	go run ./cmd/pluginart/internal/release/dist dist "$(VERSION)" $(PLATFORMS)

baselines: ## Record what VERSION promises; docs/releasing.md says when
	go test ./cmd/pluginart/internal/release -count=1 -run '^TestRecord$$' -record "$(VERSION)"

test-migrating: ## Run the go-plugin side of docs/migrating.md
	cd bench/kv && go build -o bin/kv ./plugin && go run ./host 2>bin/log | grep -x 'colour is teal' || { cat bin/log; exit 1; }
