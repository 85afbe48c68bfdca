.PHONY: test-kubernetes

test: test-kubernetes

# Nearly all of its time is compiling the API types, so they are not optimised.
test-kubernetes: ## Check the Kubernetes example against the API types
	cd examples/kubernetes/check && go test -count=1 -vet=off '-gcflags=k8s.io/...=-N -l -dwarf=false' .
