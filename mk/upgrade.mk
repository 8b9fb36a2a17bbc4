TAGS += upgrade

.PHONY: test-upgrade

test-upgrade: test-binary ## Run clusters that mix the first release with this one, under faults too; ARGS goes to go test
	$(GO_TEST) -tags upgrade ./test/upgrade $(ARGS)
	$(GO_TEST) -tags upgrade -run '^TestFaultsAmongReleases$$' ./test/chaos $(ARGS)
