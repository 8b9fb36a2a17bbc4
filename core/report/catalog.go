package report

import (
	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/level"
	"github.com/tandemq/tandemq/core/message"
)

// Status asks for what concerns the whole broker.
type Status struct{ Returns[StatusInfo] }

// A StatusInfo describes the whole broker.
type StatusInfo struct {
	// Level is what the machine runs at. It only rises.
	Level level.Level
	// Nodes has every node that has ever started, the latest start last.
	Nodes []catalog.Node
	// Alarm says why publishers are held, or is empty.
	Alarm   string
	Dropped Counters
	// Revision changes with each definition that an export holds. It is this replica's own.
	Revision uint64
}

// Users lists the accounts by name.
type Users struct{ Paged[catalog.User] }

// NamedUsers asks for up to PageSize accounts, in the order of Names. One that is missing is empty.
type NamedUsers struct {
	Returns[[]catalog.User]
	Names []string
}

// Parameters lists all parameters, by virtual host, component and name.
type Parameters struct {
	Paged[command.Parameter]
	// InVHosts leaves out those of the whole broker.
	InVHosts bool
}

// Parameter asks for one parameter's value, which is nil if it is not set.
type Parameter struct {
	Returns[[]byte]
	VHost, Component, Name string
}

// VHosts lists the virtual hosts by name.
type VHosts struct {
	Paged[VHostInfo]
	// Brief leaves out the policies.
	Brief bool
}

// VHost asks for one virtual host.
type VHost struct {
	Returns[VHostInfo]
	Name string
	// Brief leaves out the policies.
	Brief bool
}

// A VHostInfo describes a virtual host.
type VHostInfo struct {
	command.VHost
	Limits                         catalog.Limits
	Policies                       []Policy
	Queues, Exchanges, Connections int
	Traffic                        Traffic
}

// A Policy is a policy.Policy without its compiled pattern.
type Policy struct {
	Name, Pattern, ApplyTo string
	Priority               int64
	Definition             message.Table
	Operator               bool
}
