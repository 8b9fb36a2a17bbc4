SEED ?= $(shell date +%s)
DURATION ?= 10m

.PHONY: test-cluster chaos

test: test-cluster

test-cluster: ## Run the end-to-end tests against three nodes
	TANDEMQ_TEST_TOPOLOGY=cluster $(GO) test ./test

chaos: ## Break a cluster for DURATION, with the faults that SEED picks
	TANDEMQ_CHAOS_SEED=$(SEED) TANDEMQ_CHAOS_DURATION=$(DURATION) \
		$(GO) test -count=1 -timeout 0 -v -run '^TestFaults$$' ./test/chaos
