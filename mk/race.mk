RACE_BINARY := bin/tandemq-race
RACE_TEST = TANDEMQ_TEST_BINARY="$(CURDIR)/$(RACE_BINARY)" $(GO) test -race -count=1
# Between them: both protocols, the bridge, timers, streams and crashes.
RACE_E2E := ./test/features ./test/amqp10 ./test/amqp091 ./test/bridge
RACE_CLUSTER_TESTS := ^Test(JoinTransferAndRemove|SIGTERMHandsLeadershipOver|ReturningNodeCatchesUpFromLogOrSnapshot)$$

.PHONY: race

# The race detector needs cgo. A race in the broker fails the test that started it.
# The broker is built first, because -p 1 would compile its packages one at a time.
race: export CGO_ENABLED := 1
race: ## Look for data races in the concurrent packages, and in a short end-to-end run
	$(GO) build -race -buildvcs=false -tags faults -o $(RACE_BINARY) ./cmd/tandemq
	$(GO) test -race -count=1 -p 1 ./commandlog/... ./cluster/... ./storage/... ./protocol/...
	TANDEMQ_TEST_TOPOLOGY=standalone $(RACE_TEST) -p $(E2E_AT_ONCE) $(RACE_E2E)
	TANDEMQ_TEST_TOPOLOGY=cluster $(RACE_TEST) -p $(E2E_AT_ONCE) $(RACE_E2E)
	$(RACE_TEST) ./test/cluster -run '$(RACE_CLUSTER_TESTS)'
