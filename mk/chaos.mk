SEED ?= $(shell date +%s)
NODES ?= 3

.PHONY: chaos soak

chaos: ## Break a cluster of NODES for DURATION (10m), with the faults that SEED picks; MIXED=1 mixes releases
	TANDEMQ_CHAOS_SEED=$(SEED) TANDEMQ_CHAOS_DURATION=$(or $(DURATION),10m) TANDEMQ_CHAOS_NODES=$(NODES) \
		$(GO) test -count=1 -timeout 0 -v -tags upgrade -run '^TestFaults$(if $(MIXED),AmongReleases)$$' ./test/chaos

soak: ## Churn a node and a cluster for DURATION (20m), and check that their use of resources levels off
	TANDEMQ_SOAK_DURATION=$(or $(DURATION),20m) $(GO) test -count=1 -timeout 0 -v -run '^TestSoak$$' ./test/soak
