RACE_BINARY := bin/tandemq-race
# With cgo, Pebble would compile a C zstd that the product does not have. The tag keeps it to Go's.
RACE_TAG := pebblegozstd
RACE_TEST = TANDEMQ_TEST_BINARY="$(CURDIR)/$(RACE_BINARY)" $(GO) test -race -tags $(RACE_TAG) -count=1
# Between them: both protocols, the bridge, timers, streams and crashes. The first has
# both protocols by itself, and is the only one that runs on three nodes too.
RACE_E2E := ./test/features ./test/amqp10 ./test/amqp091 ./test/bridge
RACE_CLUSTER_TESTS := ^Test(JoinTransferAndRemove|SIGTERMHandsLeadershipOver|ReturningNodeCatchesUpFromLogOrSnapshot)$$

.PHONY: race race-binary

# The race detector needs cgo. A race in the broker fails the test that started it.
# The broker is built first, because -p 1 would compile its packages one at a time.
# Recorded logs are replayed from one goroutine, so they are left to "make test".
race race-binary: export CGO_ENABLED := 1
race: race-binary ## Look for data races in the concurrent packages, and in a short end-to-end run
	$(RACE_TEST) -p 1 -skip '^TestRecordedLogs' ./commandlog/... ./cluster/... ./storage/... ./protocol/...
	TANDEMQ_TEST_TOPOLOGY=standalone $(RACE_TEST) -p $(E2E_AT_ONCE) $(RACE_E2E)
	TANDEMQ_TEST_TOPOLOGY=cluster $(RACE_TEST) $(firstword $(RACE_E2E))
	$(RACE_TEST) ./test/cluster -run '$(RACE_CLUSTER_TESTS)'

race-binary:
	$(GO) build -race -buildvcs=false -tags faults,$(RACE_TAG) -o $(RACE_BINARY) ./cmd/tandemq
