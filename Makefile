GO ?= go
# The product has no cgo, so its tests need no C compiler either.
export CGO_ENABLED := 0
LINT_VERSION := v2.15.0
LINT := bin/golangci-lint-$(LINT_VERSION)/golangci-lint
# Every build tag in the module, so that lint sees all code.
TAGS := interop
comma := ,
TAG_LIST = $(subst $() ,$(comma),$(strip $(TAGS)))

.PHONY: build test lint interop clean

build: ## Build bin/tandemq
	$(GO) build -o bin/tandemq ./cmd/tandemq

# One package at a time: several start whole clusters, and would starve each other.
test: build ## Run every test that needs only Go
	$(GO) test -p 1 ./...

lint: $(LINT) ## Run go vet and golangci-lint
	$(GO) vet -tags $(TAG_LIST) ./...
	$(LINT) run --allow-parallel-runners --build-tags $(TAG_LIST) ./...

$(LINT):
	GOBIN="$(CURDIR)/$(@D)" $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

interop: ## Install clients in other languages, and test with them
	test/interop/install
	$(GO) test -count=1 -tags interop ./test/interop/...

clean: ## Remove what make has built
	rm -rf bin

include $(wildcard mk/*.mk)
