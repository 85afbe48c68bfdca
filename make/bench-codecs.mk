CODEC_BENCH := .tools/bench-codecs
CODEC_RIVALS_PYTHON := protobuf==7.37.1 grpcio-tools==1.86.0 numpy==2.4.6
CODEC_RIVALS_NODE := protobufjs@8.8.1
CODEC_RIVALS := .tools/bench-codecs-$(firstword $(shell echo $(CODEC_RIVALS_PYTHON) $(CODEC_RIVALS_NODE) | cksum)).stamp

.PHONY: bench-codecs

bench-codecs: $(CODEC_RIVALS) $(NODE_TOOLS) ## Measure the Python and TypeScript codecs beside json, protobuf and protobufjs
	go run ./cmd/pluginart generate bench/runtimes/messages.fbs --python $(CODEC_BENCH)/gen/messages --typescript $(CODEC_BENCH)/gen
	$(CODEC_BENCH)/venv/bin/python -m grpc_tools.protoc -Ibench/runtimes -Ibench/codec --python_out=$(CODEC_BENCH)/gen messages.proto order.proto
	"$(BIN)/tsc" -b runtime/typescript
	"$(BIN)/tsc" --ignoreConfig --noCheck --module nodenext --target es2022 $(CODEC_BENCH)/gen/index.ts
	PYTHONPATH=runtime/python/src:$(CODEC_BENCH)/gen $(CODEC_BENCH)/venv/bin/python bench/runtimes/codec.py
	node bench/runtimes/codec.js

$(CODEC_RIVALS):
	python3 -m venv $(CODEC_BENCH)/venv
	$(CODEC_BENCH)/venv/bin/pip install --quiet --disable-pip-version-check $(CODEC_RIVALS_PYTHON)
	npm install --prefix $(CODEC_BENCH) --no-save --no-audit --no-fund --ignore-scripts --loglevel error $(CODEC_RIVALS_NODE)
	@touch $@
