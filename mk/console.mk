TAGS += browser
TSC := test/console/node_modules/.bin/tsc

.PHONY: browser lint-console

interop: browser
lint: lint-console

browser: ## Test the console in headless Chromium; SCREENSHOTS names a folder for pictures of every page
	test/console/install chromium chromium fonts-liberation
	TANDEMQ_SCREENSHOTS="$(abspath $(SCREENSHOTS))" $(GO) test -count=1 -tags browser -run '^TestBrowser' ./test/console

lint-console: $(TSC) ## Check the types in the console's script
	$(TSC) --noEmit --allowJs --checkJs --strict --target es2022 --module es2022 --moduleDetection force management/internal/console/static/console.js

$(TSC): test/console/package-lock.json
	test/console/install npm npm
	cd test/console && npm ci --ignore-scripts --no-audit --no-fund
	touch $@
