package report

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
)

// KeptLinks lists the links that wait to be resumed, by user, virtual host and age.
type KeptLinks struct {
	Paged[KeptLink]
	VHost string
	// User, unless it is empty, is the only one whose links to list.
	User string
}

// A KeptLink describes a link that has outlasted its detach or its connection.
type KeptLink struct {
	// ID names the link until it is resumed.
	ID          uint64
	VHost, User string
	Link        command.Attach
	// Node is the queue or exchange that it leads to. It is empty if there is none.
	Node       string
	IsExchange bool
	// Since is 0 if the link was kept at the first level. Until is Never unless its time is running.
	Since, Until        message.Millis
	Unsettled, Receipts int
	// Bytes is what it counts for against its user's limit.
	Bytes int64
}
