FUZZTIME ?= 5m
FUZZ ?= Fuzz

.PHONY: fuzz

fuzz: ## Run each fuzz target for FUZZTIME; FUZZ picks those whose names match
	@failed=; for package in $$($(GO) list -f '{{if or .TestGoFiles .XTestGoFiles}}{{.Dir}}{{end}}' ./...); do \
		for target in $$(sed -n 's/^func \(Fuzz[A-Za-z0-9_]*\)(.*/\1/p' "$$package"/*_test.go | grep -E '$(FUZZ)'); do \
			name=".$${package#$(CURDIR)} $$target"; echo "== $$name"; \
			CGO_ENABLED=0 $(GO) test "$$package" -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 5s || failed="$$failed\n  $$name"; \
		done; \
	done; \
	if [ -n "$$failed" ]; then printf "These failed. Commit each input in testdata/fuzz with its fix:$$failed\n"; exit 1; fi
