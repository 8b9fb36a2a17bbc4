BENCH ?= .
BENCHTIME ?= 1s
BENCH_PACKAGES ?= ./core/... ./protocol/... ./storage/...

.PHONY: bench scale

bench: ## Run the Go benchmarks whose names match BENCH, with allocation counts
	$(GO) test -p 1 -run '^$$' -bench '$(BENCH)' -benchtime $(BENCHTIME) -benchmem $(BENCH_PACKAGES)

scale: ## Measure the binary with huge backlogs and topologies; BENCH picks some
	$(GO) test -timeout 30m -run '^$$' -bench '$(BENCH)' -benchtime 1x ./test/scale
