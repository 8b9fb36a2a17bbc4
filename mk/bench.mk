BENCH ?= .
BENCHTIME ?= 1s
BENCH_PACKAGES ?= ./core/... ./protocol/... ./storage/...

.PHONY: bench

bench: ## Run the Go benchmarks whose names match BENCH, with allocation counts
	$(GO) test -p 1 -run '^$$' -bench '$(BENCH)' -benchtime $(BENCHTIME) -benchmem $(BENCH_PACKAGES)
