NUSHELL_VERSION := 0.115.1
NUSHELL := .tools/nushell-$(NUSHELL_VERSION).stamp

tools test-go: $(NUSHELL)

# The link skips the package's Node launcher, so that signals reach nu itself.
$(NUSHELL):
	@mkdir -p "$(BIN)" .tools/nushell
	npm install --prefix .tools/nushell --no-save --no-audit --no-fund --ignore-scripts --loglevel error nushell@$(NUSHELL_VERSION)
	cd "$(BIN)" && ln -sf ../nushell/node_modules/@nushell/*/bin/nu nu && ./nu --version
	@touch $@
