package commandlog

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/tandemq/tandemq/core/command"
)

// A cutter stands in for the machine, and cuts wherever its dice say.
type cutter struct {
	*rand.Rand
	cut     map[command.ConnID]bool
	applied map[command.ConnID][]uint32
}

func (c *cutter) apply(b command.Batch) (effects []command.Effect) {
	commands, kind := b.Commands, command.Cut
	if _, resumes := commands[0].(*command.Resume); resumes {
		commands, kind, c.cut[b.Conn] = commands[1:], command.Sliced, false
	}
	fit := min(len(commands), 1+c.IntN(12))
	if c.cut[b.Conn] {
		fit = 0
	}
	for _, applied := range commands[:fit] {
		c.applied[b.Conn] = append(c.applied[b.Conn], applied.(*command.Grant).Bytes)
	}
	if kind == command.Cut && fit == len(commands) {
		return nil
	}
	c.cut[b.Conn] = kind == command.Cut
	return []command.Effect{{Conn: b.Conn, Kind: kind, Tag: uint64(fit), Reply: &command.Reply{Rest: slices.Clone(commands[fit:])}}}
}

func TestCutCommandsAreAppliedOnceAndInOrder(t *testing.T) {
	for seed := range uint64(50) {
		in := NewIntake(1 << 20)
		board := NewSwitchboard(in)
		board.Serve(1)
		machine := cutter{rand.New(rand.NewPCG(seed, 0)), map[command.ConnID]bool{}, map[command.ConnID][]uint32{}}
		submitted := map[command.ConnID][]uint32{}
		var late []command.Effect // as in a cluster, more is submitted before the effects come
		for round := 0; round < 100 || !in.IsIdle() || len(late) > 0; round++ {
			for range machine.IntN(4) * max(0, min(1, 100-round)) {
				b := command.Batch{Conn: command.Incarnation(1).Conn(1 + machine.Uint64N(5))}
				for range 1 + machine.IntN(15) {
					number := uint32(len(submitted[b.Conn]))
					submitted[b.Conn] = append(submitted[b.Conn], number)
					b.Commands = append(b.Commands, &command.Grant{Bytes: number})
				}
				in.Submit(b)
			}
			batches, cost := in.Take()
			for _, b := range batches {
				late = append(late, machine.apply(b)...)
			}
			in.Release(cost)
			arrived := machine.IntN(len(late) + 1)
			board.Dispatch(late[:arrived], 0)
			late = late[arrived:]
		}
		for conn, want := range submitted {
			if !slices.Equal(machine.applied[conn], want) {
				t.Fatalf("seed %d: connection %d had %v applied, of %d", seed, conn, machine.applied[conn], len(want))
			}
			in.Admit(conn) // it must not block any more
		}
	}
}
