GO ?= go
# The product has no cgo, so its tests need no C compiler either.
export CGO_ENABLED := 0
LINT_VERSION := v2.15.0
LINT := bin/golangci-lint-$(LINT_VERSION)/golangci-lint
# Every build tag in the module, so that lint sees all code.
TAGS := interop
comma := ,
TAG_LIST = $(subst $() ,$(comma),$(strip $(TAGS)))

# The folders of end-to-end tests that hold for one node and for three. They mostly
# wait, so E2E_AT_ONCE of them run side by side.
E2E := $(addprefix ./test/,limits migrate shovel stored cli features amqp10 amqp091 access http transport serve bridge)
E2E_AT_ONCE ?= 2
# The binary under test is linked once for all packages. Go's test cache cannot see it change.
TEST_BINARY := bin/tandemq-faults
GO_TEST = TANDEMQ_TEST_BINARY="$(CURDIR)/$(TEST_BINARY)" $(GO) test -count=1

.PHONY: build test-binary test test-alone test-standalone test-cluster lint interop clean

build: ## Build bin/tandemq
	$(GO) build -o bin/tandemq ./cmd/tandemq

test-binary:
	$(GO) build -buildvcs=false -tags faults -o $(TEST_BINARY) ./cmd/tandemq

test: build test-alone test-standalone test-cluster ## Run the unit tests, and the end-to-end tests on one node and on three

# One package at a time: several start whole clusters, and would starve each other.
test-alone: test-binary ## Run the unit tests, and the other packages that are not in E2E
	$(GO_TEST) -p 1 $$($(GO) list ./... | grep -vxF "$$($(GO) list $(E2E))")

test-standalone: test-binary ## Run the end-to-end tests against one node; ARGS goes to go test
	TANDEMQ_TEST_TOPOLOGY=standalone $(GO_TEST) -p $(E2E_AT_ONCE) $(E2E) $(ARGS)

test-cluster: test-binary ## Run the end-to-end tests against three nodes; ARGS goes to go test
	TANDEMQ_TEST_TOPOLOGY=cluster $(GO_TEST) -p $(E2E_AT_ONCE) $(E2E) $(ARGS)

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
