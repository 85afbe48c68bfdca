.PHONY: generate-tables vet-floors

generate: generate-tables
vet: vet-floors

generate-tables:
	go test ./internal/gen -count=1 -run '^TestTheFactsAboutLibrariesAreCurrent$$' -update
	go test ./internal/manifest -count=1 -run '^TestTheJSONSchemaIsCurrent$$' -update

# The race detector would make this ten times slower.
vet-floors:
	go test ./internal/gen -count=1 -run '^TestTheRuntimeSuitsTheOldestLibrariesAllowed$$'
