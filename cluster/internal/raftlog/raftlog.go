// Package raftlog presents a journal as Raft's log store. It is not an API.
package raftlog

import (
	"context"
	"errors"

	"github.com/hashicorp/raft"

	"github.com/tandemq/tandemq/storage/journal"
)

// A Log implements raft.LogStore, except that storing a command returns before it
// is on disk. Other entries steer Raft itself, and are synced at once.
type Log struct{ *journal.Log }

// Open reads the log in an existing directory.
func Open(o journal.Options) (*Log, error) {
	l, err := journal.Open(o)
	if err != nil {
		return nil, err
	}
	return &Log{l}, nil
}

// FirstIndex implements raft.LogStore.
func (l *Log) FirstIndex() (uint64, error) {
	first, _ := l.Bounds()
	return first, nil
}

// LastIndex implements raft.LogStore.
func (l *Log) LastIndex() (uint64, error) {
	_, last := l.Bounds()
	return last, nil
}

// StoreLog implements raft.LogStore.
func (l *Log) StoreLog(e *raft.Log) error { return l.StoreLogs([]*raft.Log{e}) }

// StoreLogs implements raft.LogStore.
func (l *Log) StoreLogs(logs []*raft.Log) error {
	entries, steers := make([]*journal.Entry, len(logs)), false
	for i, e := range logs {
		entries[i] = &journal.Entry{Index: e.Index, Term: e.Term, At: e.AppendedAt, Type: uint8(e.Type), Data: e.Data}
		steers = steers || e.Type != raft.LogCommand
	}
	if err := l.Append(entries...); err != nil || !steers {
		return err
	}
	return l.Await(context.Background(), logs[len(logs)-1].Index)
}

// GetLog implements raft.LogStore. The entry's data must not be changed.
func (l *Log) GetLog(index uint64, into *raft.Log) error {
	var e journal.Entry
	err := l.Get(index, &e)
	if errors.Is(err, journal.ErrNotFound) {
		return raft.ErrLogNotFound
	}
	*into = raft.Log{Index: e.Index, Term: e.Term, AppendedAt: e.At, Type: raft.LogType(e.Type), Data: e.Data}
	return err
}

// Holds reports whether the log has that entry, and so all that precedes it in
// any other log that has it.
func (l *Log) Holds(index, term uint64) bool {
	var e journal.Entry
	return l.Get(index, &e) == nil && e.Term == term
}
