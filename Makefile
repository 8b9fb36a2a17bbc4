GO ?= go
LINT_VERSION := v2.15.0
LINT := bin/golangci-lint-$(LINT_VERSION)/golangci-lint
# Every build tag in the module, so that lint sees all code.
TAGS := interop
comma := ,
TAG_LIST = $(subst $() ,$(comma),$(strip $(TAGS)))

.PHONY: build test lint interop clean

build: ## Build bin/tandemq
	CGO_ENABLED=0 $(GO) build -o bin/tandemq ./cmd/tandemq

test: ## Run every test that needs only Go
	$(GO) test ./...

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
