.PHONY: test-windows test-arm64

test: test-windows test-arm64

# The tests build what they need into .tools, and skip where an emulator is missing.
EMULATED := go test -count=1 -vet=off -v -timeout 20m ./conformance/platforms -emulate $(if $(WHOLE),-whole) -run

test-windows: ## Run Windows builds under wine; needs wine and mingw's binutils
	$(EMULATED) '^TestWindows$$'

test-arm64: ## Run Linux arm64 builds under qemu-user; WHOLE=1 runs more of their tests
	$(EMULATED) '^TestArm64$$'
