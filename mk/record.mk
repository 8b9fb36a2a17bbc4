TAGS += record

.PHONY: record

record: ## Record the Raft log of SCENARIO, or of all, with TANDEMQ_TEST_BINARY; OVERWRITE=1 replaces a recording
	$(GO) test -count=1 -tags record ./test/record -run 'TestRecord/$(SCENARIO)' $(if $(OVERWRITE),-overwrite)
	$(GO) test -count=1 ./cluster -run '^TestRecordedLogs' -pin-effects
