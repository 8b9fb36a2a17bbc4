.PHONY: promises stored-data test-first-release

promises: ## Add new flags, settings, routes and names of package server to the lists of what stays
	$(GO) test -count=1 ./cmd/tandemq ./management -run 'Stable$$|^TestPackagedFile' -update

stored-data: ## Rewrite the test data of the current format version, unless that has been released
	$(GO) test -count=1 ./test/stored -run '^TestStoredData' -update

test-first-release: test-binary ## Run the first release's own end-to-end tests against today's binary; ARGS goes to go test
	GO="$(GO)" test/firstrelease/run "$(CURDIR)/$(TEST_BINARY)" $(ARGS)
