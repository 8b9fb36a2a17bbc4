.PHONY: promises stored-data

promises: ## Add new flags, settings, routes and names of package server to the lists of what stays
	$(GO) test -count=1 ./cmd/tandemq ./management -run 'Stable$$|^TestPackagedFile' -update

stored-data: ## Rewrite the test data of the current format version, unless that has been released
	$(GO) test -count=1 ./test/stored -run '^TestStoredData' -update
