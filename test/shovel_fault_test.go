package test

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

// awaitMoreThan returns the depth that a queue has reached.
func (h *httpRig) awaitMoreThan(queue string, depth uint64) (now uint64) {
	h.t.Helper()
	harness.Eventually(h.t, queue+" to grow", func() bool { now = h.queue(queue).Ready; return now > depth })
	return now
}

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
			source, dest := httpRigAt(t, nodes[0]), httpRigAt(t, nodes[1])
			source.declare("in", nil)
			dest.declare("out", nil)
			if c.pulls {
				dest.shovel(shovelEnd("src", c.from, source.remoteURI(), "in"), shovelEnd("dest", c.to, dest.localURI(), "out"), slowly())
			} else {
				source.shovel(shovelEnd("src", c.from, source.localURI(), "in"), shovelEnd("dest", c.to, dest.remoteURI(), "out"), slowly())
			}
			for i, n := range nodes {
				before := dest.queue("out").Ready
				source.countInto("in", i*each, (i+1)*each)
				dest.awaitMoreThan("out", before)
				n.SetFlag("--listen", n.Addr)
				n.Kill()
				n.Start(t)
			}
			source.awaitEmpty("in")
			dest.expectCount("out", len(nodes)*each)
		})
	}
}

func TestShovelRepeatsNothingAfterACleanStop(t *testing.T) {
	t.Parallel()
	n := harness.StartNode(t)
	h := httpRigAt(t, n)
	h.declare("in", nil)
	h.declare("out", nil)
	h.countInto("in", 0, 2000)
	h.shovel(h.inToOut("amqp10", "amqp091"), slowly(), api.Table{"src-delete-after": 1500})
	h.awaitMoreThan("out", 0)
	n.Stop(t)
	n.Start(t)
	h.awaitNoShovel()
	h.awaitReady("in", 500)
	if repeats := h.expectCount("out", 1500); repeats > 0 {
		t.Errorf("%d messages came twice", repeats)
	}
}

func TestShovelMovesToAnotherNode(t *testing.T) {
	t.Parallel()
	c := harness.StartPartitionable(t, 3)
	h, filled := httpRigAt(t, c.Nodes[0]), 0
	h.declare("in", nil)
	h.declare("out", nil)
	h.shovel(h.inToOut("amqp091", "amqp10"), slowly())
	for _, fault := range []func(*harness.Node){c.Isolate, (*harness.Node).Kill} {
		name := h.awaitShovel("running", "").Node
		i := slices.IndexFunc(c.Nodes, func(n *harness.Node) bool { return strings.HasSuffix(name, "@"+n.ID) })
		h = httpRigAt(t, c.Nodes[(i+1)%3])
		before := h.queue("out").Ready
		h.countInto("in", filled, filled+500)
		filled += 500
		h.awaitMoreThan("out", before)
		fault(c.Nodes[i])
		harness.Eventually(t, "another node to run the shovel", func() bool {
			var s api.Shovel
			return h.broker.Consumer.Call("/api/shovels/vhost/shop/s", nil, &s) == nil && s.State == "running" && s.Node != name
		})
		h.awaitEmpty("in")
		if c.Heal(); filled == 500 {
			harness.Eventually(t, "the node to be back", c.Nodes[i].Ready)
		}
		if n := h.queue("in").Consumers; n != 1 {
			t.Fatalf("the source has %d consumers", n)
		}
	}
	h.expectCount("out", filled)
}

func TestShovelUsesTLS(t *testing.T) {
	t.Parallel()
	ca, stranger := newTLSAuthority(t), newTLSAuthority(t)
	n := startTLSNode(t, ca, "--tls-client-ca-file", ca.caFile, "--tls-required")
	h := httpRigAt(t, n.Node)
	h.want(201, "PUT users/CN=broker", api.Table{"tags": ""})
	h.want(201, "PUT permissions/$V/CN=broker", api.Permission{Configure: ".*", Write: ".*", Read: ".*"})
	secret := filepath.Join(t.TempDir(), "secret")
	harness.Check(t, os.WriteFile(secret, []byte("-----BEGIN hunter2-----\naGk=\n-----END hunter2-----\n"), 0o600))
	h.declare("in", nil)
	h.declare("out", nil)
	moved := uint64(0)
	for _, protocol := range shovelProtocols() {
		for query, problem := range map[string]string{
			"cacertfile=" + ca.caFile + "&verify=verify_peer&heartbeat=5&versions=tlsv1.3": "",
			"verify=verify_none": "",
			"cacertfile=" + ca.caFile + "&server_name_indication=disable":                                             "",
			"cacertfile=" + ca.caFile + "&auth_mechanism=external&certfile=" + ca.certFile + "&keyfile=" + ca.keyFile: "",
			"cacertfile=" + stranger.caFile:                             "unknown authority",
			"cacertfile=" + ca.caFile + "&server_name_indication=other": "other",
			"cacertfile=" + secret:                                      "no PEM certificate",
			"certfile=" + secret:                                        "not a PEM certificate",
		} {
			login := "guest:guest@"
			if strings.Contains(query, "external") {
				login = ""
			}
			// The local end works, though the broker requires TLS.
			h.shovel(h.inToOut(protocol, protocol), api.Table{"dest-uri": "amqps://" + login + n.AMQPS + "/shop?" + query})
			if problem != "" {
				h.awaitShovel("terminated", problem)
				continue
			}
			h.publish("in", "1")
			moved++
			h.awaitReady("out", moved)
		}
	}
	if strings.Contains(n.Log(), "hunter2") {
		t.Error("the log shows a file's content")
	}
}
