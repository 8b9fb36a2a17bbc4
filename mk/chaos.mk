SEED ?= $(shell date +%s)
DURATION ?= 10m
NODES ?= 3

.PHONY: test-cluster chaos

test: test-cluster

test-cluster: ## Run the end-to-end tests against three nodes
	TANDEMQ_TEST_TOPOLOGY=cluster $(GO) test ./test

chaos: ## Break a cluster of NODES for DURATION, with the faults that SEED picks
	TANDEMQ_CHAOS_SEED=$(SEED) TANDEMQ_CHAOS_DURATION=$(DURATION) TANDEMQ_CHAOS_NODES=$(NODES) \
		$(GO) test -count=1 -timeout 0 -v -run '^TestFaults$$' ./test/chaos
