// Package level names every difference between the levels that a store can run at.
//
// A binary supports the levels from First to Highest, and a store runs at one of
// them, which only rises. At a given level, every release encodes the same bytes and
// gives each command the same outcome, for ever: a killed node's log is replayed by
// whichever binary opens it. Only the wording of errors is free.
//
// This package is not an API.
package level

import "fmt"

// A Level is a version of all that is stored or replicated: the key layout, and
// the encoding and the meaning of commands and records.
type Level uint8

const (
	// First is the level of the first release.
	First Level = 1
	// Second adds what Rules and the features list.
	Second Level = 2
	// Highest is the last that this binary supports.
	Highest = Second
)

// Rules has a field for each way in which the machine's behaviour depends on its level.
// Prefer a parameter to a switch between two paths.
type Rules struct {
	// LimitsCommits makes max-commit-enqueues a limit of virtual hosts. A commit is
	// one step, so its fan-out decides how long every other client waits.
	LimitsCommits bool
	// SplitsParameters gives each parameter a record of its own. Without it any change,
	// such as a shovel's report of its progress, rewrites them all.
	SplitsParameters bool
	// BoundsGroups gives each message that a group sets aside a record of its own, which
	// leaves with the message, and replaces a long name of a group by its hash.
	// Without it they are all rewritten with the queue's state.
	BoundsGroups bool
	// BoundsRevisits moves a filtering consumer's cursor back once it has many requeued
	// messages to look at. Without it they are all rewritten with the channel's record.
	BoundsRevisits bool
	// TrimsWindows has a queue evict the deduplication keys of departed messages,
	// also from behind the key of one that stays.
	TrimsWindows bool
	// RoutingSteps, unless it is 0, is what matching one publish may cost. Keys times
	// wildcard bindings has no other bound, and a publish is one step.
	RoutingSteps int
	// BoundsPatterns refuses a new policy whose pattern would take long to compile or
	// to match. A virtual host's policymaker could otherwise stall every other.
	BoundsPatterns bool
	// BoundsLinks limits the links that a user can have kept, ends them with their queue,
	// exchange or permission, and gives each of their receipts a record of its own.
	BoundsLinks bool
	// Steps is what one command may spend. A step is about one message touched.
	Steps int
	// ChargesAllWork makes deliveries, requeues, routing and deletions cost steps too.
	// Without it only scanning and dropping do, so no batch is cut and no task is left.
	ChargesAllWork bool
	// SplitsChannels gives a new channel's consumers and deliveries records of their
	// own. Otherwise any change rewrites them all.
	SplitsChannels bool
	// SharesAnyBody stores a message once when its size times its queues is large, and
	// also if it is delayed or dead-lettered. Otherwise its size alone must be.
	SharesAnyBody bool
}

// Rules returns the rules of the level.
func (l Level) Rules() Rules {
	if l < Second {
		return Rules{Steps: 1024}
	}
	return Rules{
		BoundsGroups:     true,
		BoundsRevisits:   true,
		BoundsPatterns:   true,
		BoundsLinks:      true,
		TrimsWindows:     true,
		RoutingSteps:     1 << 20,
		LimitsCommits:    true,
		Steps:            4096,
		ChargesAllWork:   true,
		SplitsChannels:   true,
		SplitsParameters: true,
		SharesAnyBody:    true,
	}
}

// Check refuses a level that this binary does not support. What has that level is "it" in the error.
func Check(found int) error {
	switch {
	case found > int(Highest):
		return fmt.Errorf("it is at level %d, and this TandemQ supports levels up to %d: use a newer TandemQ", found, Highest)
	case found < int(First):
		return fmt.Errorf("its level, %d, is damaged", found)
	}
	return nil
}
