TAGS += differential

.PHONY: differential

differential: ## Compare with the RabbitMQ at RABBITMQ_URL; ARGS takes -seeds, -first-seed and -steps
	$(GO) test -count=1 -timeout 30m -tags differential ./test/differential $(ARGS)
