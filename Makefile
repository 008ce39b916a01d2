GO ?= go
BUILD := build
VPP := $(shell command -v vpp)
DURATION ?= 30m
SEED ?= 1
FUZZTIME ?= 1m

# .ci/run leaves the pinned linters here; others on PATH come first.
export PATH := $(PATH):$(abspath $(BUILD)/tools)

.PHONY: agent plugin all demo test race raced bench soak fuzz lint package generate clean

agent:
	$(GO) build -o $(BUILD)/sixrail ./agent/cmd/sixrail

plugin: $(BUILD)/cmake/Makefile
	cmake --build $(BUILD)/cmake --parallel $(shell nproc) -- --no-print-directory

$(BUILD)/cmake/Makefile:
	cmake -S vpp-plugin -B $(BUILD)/cmake -G 'Unix Makefiles' -DCMAKE_BUILD_TYPE=Release \
		-DCMAKE_LIBRARY_OUTPUT_DIRECTORY=$(abspath $(BUILD))

# What this machine can build: the plugin needs VPP.
all: agent $(if $(VPP),plugin)

demo: all
	$(BUILD)/sixrail lab run redundancy

# `make lint` does the vetting. Most tests wait more than they compute.
TEST_FLAGS := -vet=off -parallel 4 -count=1

test: all
	@$(GO) run ./integration/internal/testreport $(TEST_FLAGS) -timeout 20m ./...

# The same tests with the race detector, which is also in the program that they start.
race: raced
	@$(GO) run ./integration/internal/testreport -race $(TEST_FLAGS) -timeout 40m ./...

raced: $(if $(VPP),plugin)
	$(GO) build -race -ldflags=-w -o $(BUILD)/race/sixrail ./agent/cmd/sixrail
	ln -sf ../vpp_plugins ../cmake $(BUILD)/race/

bench: all
	$(GO) test -run '^$$' -bench . -p 1 -timeout 60m ./...

soak: all
	$(GO) test ./integration/soak -run '^TestSoak$$' -count=1 -v -timeout 0 -duration $(DURATION) -seed $(SEED) -dataplane '$(DATAPLANE)'

fuzz:
	$(GO) run ./integration/internal/fuzzall -time $(FUZZTIME)

lint:
	golangci-lint run
	buf lint
	buf format --diff --exit-code
	find vpp-plugin -name '*.[ch]' -exec clang-format --dry-run -Werror {} +
	tsc --noEmit --allowJs --checkJs --strict --noUnusedLocals --skipLibCheck --target es2022 --moduleResolution node agent/internal/web/assets/*.js

package: all
	GO=$(GO) packaging/build sixrail $(BUILD)
	$(if $(VPP),packaging/build sixrail-vpp-plugin $(BUILD))

generate:
	buf generate
	$(GO) generate ./...

clean:
	rm -rf $(BUILD)
