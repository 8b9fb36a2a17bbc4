package broker

// Tick lets the machine do what has fallen due. The log's owner adds one once
// the time given by Deadline has come.
type Tick struct{}

// NodeUp starts a node's next incarnation, and ends its previous one.
type NodeUp struct{ Node string }

// NodeDown ends an incarnation. Its connections close, and it can open no more.
type NodeDown struct{ Incarnation Incarnation }

// Alarm holds every publisher while a node is short of something. An empty
// Reason lifts the node's alarm, and so does the end of its incarnation.
type Alarm struct{ Node, Reason string }

// Restart is the first command of a standalone node. It accounts for the loss
// of everything transient, the record of what was in flight included.
type Restart struct{}

// Shutdown is the last command of a standalone node. It closes every connection
// and notes exactly what has been delivered, so that Restart flags nothing more.
type Shutdown struct{}
