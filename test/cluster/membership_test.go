package cluster

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestJoinTransferAndRemove(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, 3)
	a, b, c, d := cluster.Nodes[0], cluster.Nodes[1], cluster.Nodes[2], cluster.NewOutsider(t, "d")
	messages, publisher := newBacklog(t, b), b.ConfirmChannel(t)
	messages.add(t, publisher, 10, 100)

	fails(t, `cannot reach node "d"`, at(b, "join", "d="+d.ClusterAddr)...)
	d.Launch(t)
	awaitProblem(t, d, "tandemq cluster join")
	fails(t, `the node there is "d"`, at(b, "join", "e="+d.ClusterAddr)...)
	succeeds(t, "node d has joined", at(b, "join", "d="+d.ClusterAddr)...)
	harness.AwaitVoters(t, a, b, c, d)
	succeeds(t, "d       "+d.ClusterAddr+"  yes    yes", at(c, "status", "--digest")...)

	succeeds(t, "node d leads", at(c, "transfer-leader", "d")...)
	messages.add(t, publisher, 10, 100)
	succeeds(t, "leads", at(d, "transfer-leader")...)
	if harness.Leader(t, a, b, c, d) == d {
		t.Error("node d still leads")
	}

	succeeds(t, "node a leads", at(a, "transfer-leader", "a")...)
	closed := a.Dial091(t).NotifyClose(make(chan *amqp091.Error, 1))
	succeeds(t, "node a has been removed", at(a, "remove", "--yes", "a")...)
	if reason := harness.Next(t, closed); !strings.Contains(reason.Reason, "removed from its cluster") {
		t.Errorf("a client of the removed node got %v", reason)
	}
	awaitProblem(t, a, "removed from its cluster")
	harness.AwaitVoters(t, b, c, d)
	messages.add(t, publisher, 10, 100)
	harness.CheckDigests(t, b, c, d)
	messages.verify(t, d)

	succeeds(t, "node a has joined", at(b, "join", "a="+a.ClusterAddr)...)
	harness.AwaitVoters(t, a, b, c, d)
}

func TestHarmfulOrdersAreRefused(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, 3)
	a, b, c := cluster.Nodes[0], cluster.Nodes[1], cluster.Nodes[2]
	fails(t, `has no node "x"`, at(b, "remove", "--yes", "x")...)
	fails(t, `has no node "x"`, at(b, "transfer-leader", "x")...)
	fails(t, "must be HOST:PORT", at(b, "join", "x=nowhere")...)
	fails(t, "ID is missing", at(b, "remove", "--yes")...)
	fails(t, "wrong user name or password", "cluster", "remove", "--yes", "--url", "http://guest:wrong@"+b.HTTPAddr, "c")
	fails(t, "stands alone", at(harness.StartNode(t), "status")...)
	form, err := http.NewRequest(http.MethodPost, b.HTTPURL()+"/api/cluster/remove", strings.NewReader(`{"node":"c"}`))
	harness.Check(t, err)
	form.Header.Set("Sec-Fetch-Site", "cross-site")
	response, err := http.DefaultClient.Do(form)
	harness.Check(t, err)
	harness.Check(t, response.Body.Close())
	if response.StatusCode != http.StatusForbidden {
		t.Errorf("a form on another site was answered with %s", response.Status)
	}

	twin := cluster.NewOutsider(t, "c")
	twin.SetFlag("--cluster-peers", "a="+a.ClusterAddr+",c="+twin.ClusterAddr)
	twin.Launch(t)
	fails(t, "already a member", at(b, "join", "c="+twin.ClusterAddr)...)
	twin.Kill()

	c.Kill()
	harness.Eventually(t, "the end of its lease", func() bool { return !status(t, a).Members[2].Serving })
	fails(t, "no majority", at(a, "remove", "--yes", "b")...)
	fails(t, "cannot lead", at(a, "transfer-leader", "c")...)
	succeeds(t, "removed", at(a, "remove", "--yes", "c")...)
	succeeds(t, "removed", at(a, "remove", "--yes", "b")...)
	fails(t, "last voter", at(a, "remove", "--yes", "a")...)
	harness.AwaitVoters(t, a)
}

func TestSIGTERMHandsLeadershipOver(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, 3)
	leader := harness.Leader(t, cluster.Nodes...)
	term, other := status(t, leader).Term, cluster.Others(leader)[0]
	messages, publisher := newBacklog(t, other), other.ConfirmChannel(t)
	messages.add(t, publisher, 1, 100)
	messages.hold(t, leader.Channel(t))

	leader.Stop(t)
	if s := status(t, other); s.Term <= term || s.Leader == leader.ID {
		t.Errorf("once the leader of term %d has gone, another node has %+v", term, s)
	}
	messages.add(t, publisher, 1, 100)
	messages.verify(t, other)
}

func TestNodeMovesToAnotherNameAndPort(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, 3)
	a, b, c := cluster.Nodes[0], cluster.Nodes[1], cluster.Nodes[2]
	d, elsewhere := cluster.NewOutsider(t, "d"), cluster.NewOutsider(t, "e").ClusterAddr
	d.Launch(t)
	succeeds(t, "joined", at(a, "join", "d="+d.ClusterAddr)...)
	d.Stop(t)

	name := strings.Replace(elsewhere, "127.0.0.1", "localhost", 1)
	d.SetFlag("--cluster-listen", elsewhere)
	d.SetFlag("--cluster-peers", "d="+name)
	d.Start(t)
	harness.AwaitVoters(t, a, b, c, d)
	if members := status(t, b).Members; !slices.ContainsFunc(members, func(m harness.Member) bool { return m.Address == name }) {
		t.Errorf("the members are %+v", members)
	}
}

func TestLeaderThatCannotBeCalledIsReplaced(t *testing.T) {
	t.Parallel()
	cluster := harness.StartPartitionable(t, 3)
	leader := harness.Leader(t, cluster.Nodes...)
	others := cluster.Others(leader)
	messages, publisher := newBacklog(t, others[0]), others[0].ConfirmChannel(t)
	for _, n := range others {
		cluster.BlockCalls(n, leader)
	}
	messages.add(t, publisher, 3, 100)
	messages.verify(t, others[1])
}
