.PHONY: generate-tables vet-floors test-go-tool

generate: generate-tables
vet: vet-floors

generate-tables:
	go test ./internal/gen -count=1 -run '^TestTheFactsAboutLibrariesAreCurrent$$' -update
	go test ./internal/manifest -count=1 -run '^TestTheJSONSchemaIsCurrent$$' -update

# The race detector would make this ten times slower.
vet-floors:
	go test ./internal/gen -count=1 -run '^TestTheRuntimeSuitsTheOldestLibrariesAllowed$$'

test-go-tool: ## Use this tree, as a tagged version, through "go tool"; for a release, as it takes minutes
	go test ./cmd/pluginart -count=1 -run 'TestScripts/go_tool' -scripts.full
