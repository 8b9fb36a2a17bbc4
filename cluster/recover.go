package cluster

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/hashicorp/raft"

	"github.com/tandemq/tandemq/cluster/internal/peer"
	"github.com/tandemq/tandemq/cluster/internal/replica"
	"github.com/tandemq/tandemq/core/command"
)

// A Survivor describes the directory of a stopped node. Of several, the one with
// the highest term, and then index, has the most.
type Survivor struct {
	Cluster     string
	Term, Index uint64
	// Others are the other members.
	Others []string
	// Stored is the index up to which the entries are in its state, and can no longer be left out.
	Stored uint64
	// Dropped is what a recovery leaves out, if it stops before an index.
	Dropped Loss
	// Diverged says why the node had stopped itself, if it had.
	Diverged string
}

// A Loss counts what a run of entries would have done.
type Loss = replica.Loss

// Recover describes the stopped node that Config's Dir and Node name. If confirm
// is its cluster's id, it also makes the node the only voter of a new cluster with
// all that its log holds, or unless before is 0, all before that index. The other
// members can rejoin only once they are wiped.
func Recover(c Config, confirm string, before uint64) (s Survivor, err error) {
	if _, err := os.Stat(boltPath(c.Dir)); err != nil {
		return s, fmt.Errorf("data directory %s belongs to no cluster: %w", c.Dir, err)
	}
	c.LogSize = DefaultLogSize
	d, err := openDirectory(c, replica.Config{
		Perform: func([]command.Effect) {}, Skipped: func() {}, Changed: func(_, _ *replica.View) {},
		Fail: func(error) {}, // each call returns its own failure
	})
	if err != nil {
		return s, err
	}
	defer func() { err = errors.Join(err, d.close()) }()
	r := d.record.Load()
	s, servers, err := d.inspect()
	last := s.Index
	if err == nil && before != 0 {
		last = before - 1
		s.Dropped, err = d.lossFrom(before, s)
	}
	switch {
	case err != nil || confirm == "":
		return s, inDirectory(c.Dir, err)
	case confirm != s.Cluster:
		return s, fmt.Errorf("the node belongs to cluster %s, not %s", s.Cluster, confirm)
	}
	if err := errors.Join(d.replica.Replay(context.Background(), d.log, r.Snapshot.Index, last), d.replica.Flush()); err != nil {
		return s, err
	}

	var members []raft.Server
	for _, name := range append([]string{r.Node}, s.Others...) {
		m, suffrage := peer.Member{Node: name, Address: servers[name]}, raft.Nonvoter
		if name == r.Node {
			m.Dir, suffrage = r.Dir, raft.Voter
		}
		members = append(members, raft.Server{Suffrage: suffrage, ID: m.ID(), Address: m.RaftAddress()})
	}
	return s, d.found(r.Cluster, max(s.Index, d.replica.View().Applied), s.Term, members)
}

func (d *directory) lossFrom(index uint64, s Survivor) (Loss, error) {
	switch {
	case index <= s.Stored:
		return Loss{}, fmt.Errorf("it cannot stop before index %d: its state already has the entries up to %d", index, s.Stored)
	case index > s.Index:
		return Loss{}, fmt.Errorf("it cannot stop before index %d: its log ends at %d", index, s.Index)
	}
	return d.replica.LossFrom(d.log, s.Stored+1, index, s.Index)
}

// inspect reads the end of the log, and the addresses of the latest members in it.
func (d *directory) inspect() (s Survivor, addresses map[string]string, err error) {
	r := d.record.Load()
	if r.Snapshot.Index == 0 {
		return s, nil, errors.New("it has never had a cluster's data")
	}
	s = Survivor{Cluster: r.Cluster, Term: r.Snapshot.Term, Index: r.Snapshot.Index, Diverged: r.Diverged}
	s.Stored = max(r.Snapshot.Index, d.replica.View().Applied)
	members := r.Snapshot.Configuration
	for {
		var e raft.Log
		// A falling term shows what is left of a log that a snapshot has replaced.
		if err = d.log.GetLog(s.Index+1, &e); errors.Is(err, raft.ErrLogNotFound) || err == nil && e.Term < s.Term {
			break
		} else if err != nil {
			return s, nil, err
		}
		s.Index, s.Term = e.Index, e.Term
		if e.Type == raft.LogConfiguration {
			members = raft.DecodeConfiguration(e.Data)
		}
	}
	addresses = map[string]string{}
	for _, server := range members.Servers {
		m := peer.Parse(server.Address)
		if addresses[m.Node] == "" && m.Node != r.Node {
			s.Others = append(s.Others, m.Node)
		}
		addresses[m.Node] = m.Address
	}
	return s, addresses, nil
}
