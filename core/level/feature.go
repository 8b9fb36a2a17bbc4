package level

import (
	"fmt"

	"github.com/tandemq/tandemq/core/message"
)

// A Feature is something to ask for that a lower level would misread or ignore.
// The zero value is in every level.
type Feature struct {
	Name  string
	Since Level
}

// The features.
var (
	CommitLimit  = Feature{"the limit max-commit-enqueues", Second}
	CutBatches   = Feature{"resuming a batch", Second}
	LinkLimits   = Feature{"a limit on kept links", Second}
	LinkDeletion = Feature{"deleting kept links", Second}
)

// Allow refuses a feature that the level lacks, and says how to get it.
func (l Level) Allow(f Feature) error {
	if f.Since <= l {
		return nil
	}
	return fmt.Errorf(`%s needs level %d, and this cluster is at level %d: once every node has the new release, run "tandemq cluster upgrade"`,
		f.Name, f.Since, l)
}

// Arguments lists the arguments of queues and exchanges that the first level does not
// read, with the level that does. A client may have sent one before it meant
// anything, so each object's arguments are read at the level of its declaration.
var Arguments = map[string]Level{}

// Readable returns the arguments that mean something at the level, or at none.
func (l Level) Readable(args message.Table) message.Table {
	readable := args
	for _, f := range args {
		if Arguments[f.Name] > l {
			readable = readable.Without(f.Name)
		}
	}
	return readable
}

// OfArguments returns the feature of the highest level among the arguments.
func OfArguments(args message.Table) (needed Feature) {
	for _, f := range args {
		if since := Arguments[f.Name]; since > needed.Since {
			needed = Feature{"the argument " + f.Name, since}
		}
	}
	return needed
}
