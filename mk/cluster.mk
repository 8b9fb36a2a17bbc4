.PHONY: cluster

cluster: build ## Run three local nodes until Ctrl-C, with their data in tandemq-data/cluster
	@mk/cluster.sh bin/tandemq tandemq-data/cluster
