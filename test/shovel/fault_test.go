package shovel

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/test/internal/harness"
)

// slowly makes a backlog last long enough for a fault to strike in the middle of it.
func slowly() api.Table { return api.Table{"src-prefetch-count": 8} }

// One of the two brokers runs the shovel, so its death is also the shovel's.
func TestShovelSurvivesTheDeathOfEitherEnd(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		from, to string
		pulls    bool
	}{{"amqp091", "amqp091", true}, {"amqp091", "amqp10", false}, {"amqp10", "amqp091", false}, {"amqp10", "amqp10", true}} {
		t.Run(c.from+" to "+c.to, func(t *testing.T) {
			t.Parallel()
			const each = 1000
			nodes := []*harness.Node{harness.StartNode(t), harness.StartNode(t)}
			source, dest := clientAt(t, nodes[0]), clientAt(t, nodes[1])
			source.Declare("in", nil)
			dest.Declare("out", nil)
			if c.pulls {
				declareShovel(dest, shovelEnd("src", c.from, remoteURI(source), "in"), shovelEnd("dest", c.to, localURI(dest), "out"), slowly())
			} else {
				declareShovel(source, shovelEnd("src", c.from, localURI(source), "in"), shovelEnd("dest", c.to, remoteURI(dest), "out"), slowly())
			}
			for i, n := range nodes {
				before := dest.Queue("out").Ready
				source.PublishNumbers("in", i*each, (i+1)*each)
				dest.AwaitAtLeast("out", before+1)
				n.SetFlag("--listen", n.Addr)
				n.Kill()
				n.Start(t)
			}
			source.AwaitEmpty("in")
			dest.AwaitNumbers("out", len(nodes)*each)
		})
	}
}

func TestShovelRepeatsNothingAfterACleanStop(t *testing.T) {
	t.Parallel()
	n := harness.StartNode(t)
	h := clientAt(t, n)
	h.Declare("in", nil)
	h.Declare("out", nil)
	h.PublishNumbers("in", 0, 2000)
	declareShovel(h, inToOut(h, "amqp10", "amqp091"), slowly(), api.Table{"src-delete-after": 1500})
	h.AwaitAtLeast("out", 1)
	n.Stop(t)
	n.Start(t)
	awaitNoShovel(h)
	h.AwaitReady("in", 500)
	if repeats := h.AwaitNumbers("out", 1500); repeats > 0 {
		t.Errorf("%d messages came twice", repeats)
	}
}

func TestShovelMovesToAnotherNode(t *testing.T) {
	t.Parallel()
	c := harness.StartPartitionable(t, 3)
	h, filled := clientAt(t, c.Nodes[0]), 0
	h.Declare("in", nil)
	h.Declare("out", nil)
	declareShovel(h, inToOut(h, "amqp091", "amqp10"), slowly())
	for _, fault := range []func(*harness.Node){c.Isolate, (*harness.Node).Kill} {
		name := awaitShovel(h, "running", "").Node
		i := slices.IndexFunc(c.Nodes, func(n *harness.Node) bool { return strings.HasSuffix(name, "@"+n.ID) })
		h = clientAt(t, c.Nodes[(i+1)%3])
		before := h.Queue("out").Ready
		h.PublishNumbers("in", filled, filled+500)
		filled += 500
		h.AwaitAtLeast("out", before+1)
		fault(c.Nodes[i])
		harness.Eventually(t, "another node to run the shovel", func() bool {
			var s api.Shovel
			return h.Broker.Consumer.Call("/api/shovels/vhost/shop/s", nil, &s) == nil && s.State == "running" && s.Node != name
		})
		h.AwaitEmpty("in")
		c.Heal()
		if filled == 500 {
			harness.Eventually(t, "the node to be back", c.Nodes[i].Ready)
		}
		if n := h.Queue("in").Consumers; n != 1 {
			t.Fatalf("the source has %d consumers", n)
		}
	}
	h.AwaitNumbers("out", filled)
}

func TestShovelUsesTLS(t *testing.T) {
	t.Parallel()
	ca, stranger := harness.NewAuthority(t), harness.NewAuthority(t)
	n := harness.StartTLSNode(t, ca, "--tls-client-ca-file", ca.CaFile, "--tls-required")
	h := clientAt(t, n.Node)
	h.Want(201, "PUT users/CN=broker", api.Table{"tags": ""})
	h.Want(201, "PUT permissions/$V/CN=broker", api.Permission{Configure: ".*", Write: ".*", Read: ".*"})
	secret := filepath.Join(t.TempDir(), "secret")
	harness.Check(t, os.WriteFile(secret, []byte("-----BEGIN hunter2-----\naGk=\n-----END hunter2-----\n"), 0o600))
	h.Declare("in", nil)
	h.Declare("out", nil)
	moved := uint64(0)
	for _, protocol := range shovelProtocols() {
		for query, problem := range map[string]string{
			"cacertfile=" + ca.CaFile + "&verify=verify_peer&heartbeat=5&versions=tlsv1.3": "",
			"verify=verify_none": "",
			"cacertfile=" + ca.CaFile + "&server_name_indication=disable":                                             "",
			"cacertfile=" + ca.CaFile + "&auth_mechanism=external&certfile=" + ca.CertFile + "&keyfile=" + ca.KeyFile: "",
			"cacertfile=" + stranger.CaFile:                             "unknown authority",
			"cacertfile=" + ca.CaFile + "&server_name_indication=other": "other",
			"cacertfile=" + secret:                                      "no PEM certificate",
			"certfile=" + secret:                                        "not a PEM certificate",
		} {
			login := "guest:guest@"
			if strings.Contains(query, "external") {
				login = ""
			}
			// The local end works, though the broker requires TLS.
			declareShovel(h, inToOut(h, protocol, protocol), api.Table{"dest-uri": "amqps://" + login + n.AMQPS + "/shop?" + query})
			if problem != "" {
				awaitShovel(h, "terminated", problem)
				continue
			}
			h.Publish("in", "1")
			moved++
			h.AwaitReady("out", moved)
		}
	}
	if strings.Contains(n.Log(), "hunter2") {
		t.Error("the log shows a file's content")
	}
}
