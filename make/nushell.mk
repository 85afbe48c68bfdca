NUSHELL_VERSION := 0.115.1
# Its ranges, cell paths and flags differ from today's.
NUSHELL_OLD_VERSION := 0.101.0

tools test-go: .tools/nu-$(NUSHELL_VERSION).stamp .tools/nu-$(NUSHELL_OLD_VERSION).stamp

.tools/nu-$(NUSHELL_VERSION).stamp: NAME := nu
.tools/nu-$(NUSHELL_OLD_VERSION).stamp: NAME := nu-old

# The link skips the package's Node launcher, so that signals reach nu itself.
.tools/nu-%.stamp:
	@mkdir -p "$(BIN)" .tools/$(NAME)
	npm install --prefix .tools/$(NAME) --no-save --no-audit --no-fund --ignore-scripts --loglevel error nushell@$*
	cd "$(BIN)" && ln -sf ../$(NAME)/node_modules/@nushell/*/bin/nu $(NAME) && ./$(NAME) --version
	@touch $@
