package peer

import (
	"fmt"
	"strings"

	"github.com/hashicorp/raft"

	"github.com/tandemq/tandemq/core/level"
)

// A Member is one data directory of one node, and where to find it.
type Member struct {
	Node string
	// Dir is random, so that a node that has lost its data is a stranger to Raft.
	// It is empty while the node has yet to be met.
	Dir     string
	Address string
}

// ID is the member's name in Raft.
func (m Member) ID() raft.ServerID { return raft.ServerID(m.Node + "/" + m.Dir) }

// RaftAddress includes the id, because Raft lets no two servers share an address.
func (m Member) RaftAddress() raft.ServerAddress {
	return raft.ServerAddress(string(m.ID()) + "@" + m.Address)
}

// Parse reads what RaftAddress or ID wrote.
func Parse[T ~string](text T) (m Member) {
	id, address, _ := strings.Cut(string(text), "@")
	m.Node, m.Dir, _ = strings.Cut(id, "/")
	m.Address = address
	return m
}

// An Identity is what a node says of itself.
type Identity struct {
	Member
	// Level is what its state runs at. The first release calls that the format, and talks only to its equal.
	Level level.Level `json:"Format"`
	// Highest is the last level that its binary supports, and Release that binary's version.
	Highest level.Level
	Release string
	// Compares says that it answers an Outcomes frame.
	Compares bool
	// Disagrees names the members whose state has been seen to differ from its own.
	Disagrees []string
	Group     int
	// Cluster is empty until the node has founded one, or been called into one.
	Cluster string
	// Standalone says that it has no cluster yet, but has data.
	Standalone bool
	// Peers names the nodes that it was told of, in order.
	Peers []string
}

// FirstRelease stands for the release of a peer that names none.
const FirstRelease = "first"

// complete fills in what the first release leaves out.
func (i Identity) complete() Identity {
	if i.Highest == 0 {
		i.Highest, i.Release = level.First, FirstRelease
	}
	return i
}

// A greeting is the first frame in each direction.
type greeting struct {
	From Identity
	To   Member
}

// conflict says why other must not talk to this node, if so.
func (own Identity) conflict(other Identity) error {
	switch {
	case other.Level > own.Highest:
		return fmt.Errorf("it is at level %d, and this TandemQ supports levels up to %d: use a newer TandemQ", other.Level, own.Highest)
	case own.Level > other.Highest:
		return fmt.Errorf("its TandemQ supports levels up to %d, and this node is at level %d: give it a newer TandemQ", other.Highest, own.Level)
	case other.Group != own.Group:
		return fmt.Errorf("it asks for Raft group %d, and this is group %d", other.Group, own.Group)
	case other.Cluster != "" && own.Cluster != "" && other.Cluster != own.Cluster:
		return fmt.Errorf("it belongs to another cluster: %s, not %s", other.Cluster, own.Cluster)
	case other.Cluster != "" && own.Standalone:
		return fmt.Errorf("it belongs to cluster %s, and this node has standalone data that joining would erase", other.Cluster)
	case other.Standalone && own.Cluster != "":
		return fmt.Errorf("it has standalone data that joining cluster %s would erase", own.Cluster)
	}
	return nil
}
