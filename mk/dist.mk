TAGS += packaging
DIST ?= dist
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
# -trimpath makes a build repeatable anywhere, but shares no cache with the other targets.
DIST_FLAGS ?= -trimpath

.PHONY: dist test-packaging clean-dist

interop: test-packaging
clean: clean-dist

dist: ## Build archives, Debian packages and checksums for PLATFORMS, in dist/
	GO="$(GO)" DIST_FLAGS="$(DIST_FLAGS)" packaging/dist.sh "$(DIST)" $(PLATFORMS)

test-packaging: ## Install TandemQ in each documented way, and run the containers' settings
	test/console/install git git
	test/console/install fakeroot fakeroot
	test/console/install systemd-analyze systemd
	$(GO) test -count=1 -tags packaging ./test/packaging

clean-dist:
	rm -rf dist
