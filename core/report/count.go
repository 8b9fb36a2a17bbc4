package report

// Traffic counts messages since this node loaded its state. It is not stored.
type Traffic struct {
	// Published counts what came in. Routed counts, for an exchange, what went on.
	Published, Routed, Confirmed uint64
	// Unroutable messages were returned or dropped.
	Returned, Dropped uint64
	// Deliveries to consumers and to Get, with and without acknowledgement.
	Delivered, DeliveredNoAck, Got, GotNoAck, GotEmpty uint64
	Redelivered, Acked, DeadLettered                   uint64
}

// Add adds other's counts to t's.
func (t *Traffic) Add(other *Traffic) {
	t.Published += other.Published
	t.Routed += other.Routed
	t.Confirmed += other.Confirmed
	t.Returned += other.Returned
	t.Dropped += other.Dropped
	t.Delivered += other.Delivered
	t.DeliveredNoAck += other.DeliveredNoAck
	t.Got += other.Got
	t.GotNoAck += other.GotNoAck
	t.GotEmpty += other.GotEmpty
	t.Redelivered += other.Redelivered
	t.Acked += other.Acked
	t.DeadLettered += other.DeadLettered
}

// Deliveries adds up those of every kind.
func (t *Traffic) Deliveries() uint64 { return t.Delivered + t.DeliveredNoAck + t.Got + t.GotNoAck }

// Counters count the messages that were dropped for want of a way on.
type Counters struct {
	// DeadLetterCycles would have returned to a queue with no client involved.
	DeadLetterCycles uint64
	// DeadLettersUnrouted and DelayedUnrouted found no queue.
	DeadLettersUnrouted, DelayedUnrouted uint64
}

// A Depth counts a queue's messages. Unsettled includes the Retrying, which wait out a back-off.
type Depth struct{ Ready, Unsettled, Retrying uint64 }

// Add adds other's counts to d's.
func (d *Depth) Add(other Depth) {
	d.Ready += other.Ready
	d.Unsettled += other.Unsettled
	d.Retrying += other.Retrying
}

// Messages counts all of them.
func (d Depth) Messages() uint64 { return d.Ready + d.Unsettled }

// Unacked counts those that clients hold.
func (d Depth) Unacked() uint64 { return d.Unsettled - d.Retrying }

// QueueCounts are those of one queue, or the sums over several.
type QueueCounts struct {
	Depth
	// Delayed is in no other count.
	Delayed                    uint64
	ReadyBytes, UnsettledBytes uint64
	Consumers                  int
}

// QueueTotals sums up queues by virtual host, but those in Except. One virtual
// host may have a part on each of several pages.
type QueueTotals struct {
	Paged[QueueTotal]
	VHost  string
	Except []string
}

// A QueueTotal is the sum of some queues' counts.
type QueueTotal struct {
	VHost  string
	Queues int
	QueueCounts
}

// Add adds other's counts to t's.
func (t *QueueTotal) Add(other *QueueTotal) {
	t.Queues += other.Queues
	t.Depth.Add(other.Depth)
	t.Delayed += other.Delayed
	t.ReadyBytes += other.ReadyBytes
	t.UnsettledBytes += other.UnsettledBytes
	t.Consumers += other.Consumers
}

// DelayedTotals counts the messages that wait at exchanges. Each page has one part of the sum.
type DelayedTotals struct{ Paged[uint64] }

// ConnectionTotals counts clients' connections. Each page has one part of the sum.
type ConnectionTotals struct {
	Paged[ConnectionTotal]
	// User, unless it is empty, is the only one to count.
	User string
}

// A ConnectionTotal counts connections, those among them that speak AMQP 1.0, and their channels.
type ConnectionTotal struct{ Connections, AMQP10, Channels int }

// Add adds other's counts to t's.
func (t *ConnectionTotal) Add(other *ConnectionTotal) {
	t.Connections += other.Connections
	t.AMQP10 += other.AMQP10
	t.Channels += other.Channels
}

// QueueActivity lists the queues that have had traffic or hold messages.
type QueueActivity struct{ Paged[Activity] }

// ExchangeActivity lists the exchanges that have had traffic.
type ExchangeActivity struct{ Paged[Activity] }

// ChannelActivity lists the clients' channels that have had traffic.
type ChannelActivity struct{ Paged[Activity] }

// An Activity is the counts of one object. A default exchange has the ID 0.
type Activity struct {
	ID      uint64
	VHost   string
	Traffic Traffic
	Depth   Depth
}
