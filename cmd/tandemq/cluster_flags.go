package main

import (
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/cluster"
	"github.com/tandemq/tandemq/server"
)

const maxSecretFile = 4 << 10

// clusterFlags are those of "serve". Any of them makes the broker a cluster's node.
func clusterFlags() []cli.Flag {
	const category = "Cluster:"
	return []cli.Flag{
		&cli.StringFlag{Name: "node-id", EnvVars: []string{"TANDEMQ_NODE_ID"}, Category: category,
			Usage: "be the node `ID` of a cluster"},
		&cli.StringFlag{Name: "cluster-listen", Value: cluster.DefaultListen, EnvVars: []string{"TANDEMQ_CLUSTER_LISTEN"}, Category: category,
			Usage: "serve the other nodes on `HOST:PORT`"},
		&cli.StringFlag{Name: "cluster-peers", EnvVars: []string{"TANDEMQ_CLUSTER_PEERS"}, Category: category,
			Usage: "find the nodes, this one included, at `ID=HOST:PORT,...`"},
		&cli.StringFlag{Name: "cluster-secret", EnvVars: []string{"TANDEMQ_CLUSTER_SECRET"}, Category: category,
			Usage: "admit only nodes that know `SECRET`"},
		&cli.StringFlag{Name: "cluster-secret-file", EnvVars: []string{"TANDEMQ_CLUSTER_SECRET_FILE"}, Category: category,
			Usage: "read the secret from `FILE`"},
		&cli.GenericFlag{Name: "cluster-log-size", Value: new(byteSize(cluster.DefaultLogSize)), EnvVars: []string{"TANDEMQ_CLUSTER_LOG_SIZE"}, Category: category,
			Usage: "keep up to `SIZE` of Raft log, for nodes that were away"},
	}
}

// clusterConfig returns nil for a standalone broker.
func clusterConfig(c *cli.Context) (config *server.ClusterConfig, err error) {
	if !slices.ContainsFunc(clusterFlags(), func(f cli.Flag) bool { return c.IsSet(f.Names()[0]) && c.String(f.Names()[0]) != "" }) {
		return nil, nil
	}
	config = &server.ClusterConfig{
		NodeID: c.String("node-id"), Listen: c.String("cluster-listen"), Secret: c.String("cluster-secret"),
		Peers: map[string]string{}, LogSize: int(*c.Generic("cluster-log-size").(*byteSize)),
	}
	for entry := range strings.FieldsFuncSeq(c.String("cluster-peers"), func(r rune) bool { return r == ',' }) {
		node, address, found := strings.Cut(strings.TrimSpace(entry), "=")
		if !found {
			return nil, usageError(c, "--cluster-peers has %q, and each entry must be ID=HOST:PORT", entry)
		}
		if _, twice := config.Peers[node]; twice {
			return nil, usageError(c, "--cluster-peers lists node %q twice", node)
		}
		config.Peers[node] = address
	}
	if file := c.String("cluster-secret-file"); file != "" {
		if config.Secret != "" {
			return nil, usageError(c, "--cluster-secret and --cluster-secret-file cannot both be set")
		}
		if config.Secret, err = readSecret(file); err != nil {
			return nil, fmt.Errorf("--cluster-secret-file: %w", err)
		}
	}
	return config, nil
}

func readSecret(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	content, err := io.ReadAll(io.LimitReader(f, maxSecretFile+1))
	secret := strings.TrimRight(string(content), "\r\n")
	if err == nil && (secret == "" || len(content) > maxSecretFile) {
		err = fmt.Errorf("%s must hold a secret of 1 to %d bytes", path, maxSecretFile)
	}
	return secret, err
}
