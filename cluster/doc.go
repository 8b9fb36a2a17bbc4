// Package cluster runs the state machine on several nodes, in one order that Raft decides.
//
// A Node is a commandlog.Log. It packs its connections' commands into numbered
// proposals, and sends them to the leader until it has applied them itself. Every
// node applies every command, and performs the effects for its own connections.
// So an effect shows only what a majority has on disk, and a change of leader
// is a pause.
//
// A node takes clients under an incarnation, which lasts while its proposals keep
// being applied. After a lease without one, the leader ends the incarnation, and
// the node closes its clients.
//
// The group's directory holds:
//
//	state/         the machine in Pebble, which is also the snapshot
//	raft/raft.db   who the node is, its term and vote, and the snapshot's metadata
//	raft/log/      Raft's entries
//
// This package is not an API.
package cluster

import "path/filepath"

// GroupDir is where a data directory keeps its one Raft group, or a standalone node's state.
func GroupDir(dataDir string) string { return filepath.Join(dataDir, "group-0") }
