.PHONY: corpus

corpus: ## Build, vet and run the Go code of every schema in PLUGINART_CORPUS; damage messages in every way
	CI=1 go test ./internal/gen/golang -run '^TestCorpus' -v -corpus.full
	go test ./internal/gen/golang/generated -damage.full
