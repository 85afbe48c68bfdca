.PHONY: test-kubernetes test-machines

test: test-kubernetes

# Nearly all of its time is compiling the API types, so they are not optimised.
test-kubernetes: ## Check the Kubernetes example against the API types
	cd examples/kubernetes/check && go test -count=1 -vet=off '-gcflags=k8s.io/...=-N -l -dwarf=false' .

KUBERNETES_PACKAGES := kubernetes-server=1.34.3 kubernetes-client=1.34.3 etcd=3.4.16
KUBERNETES := .tools/kubernetes-$(firstword $(shell echo $(KUBERNETES_PACKAGES) | cksum)).stamp

test-machines: $(KUBERNETES) ## Run replicas in network namespaces, and a real API server; needs root, ip, dnsmasq, micromamba
	go build -o "$(TOOLS)/machines/" ./cmd/pluginart
	CI=1 go test -count=1 ./conformance/machines -machines -pluginart "$(TOOLS)/machines/pluginart"

$(KUBERNETES):
	@mkdir -p "$(BIN)"
	micromamba create --yes --quiet --prefix "$(TOOLS)/kubernetes" --channel conda-forge $(KUBERNETES_PACKAGES)
	@for tool in etcd kube-apiserver kubectl; do ln -sf ../kubernetes/bin/$$tool "$(BIN)"; done
	@touch $@
