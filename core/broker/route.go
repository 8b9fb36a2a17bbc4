package broker

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/dedup"
	"github.com/tandemq/tandemq/core/exchange"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/routing"
)

const (
	delayHeader = "x-delay"
	// ordinaryWork is the routing that every publish gets for nothing.
	ordinaryWork = 4 * routing.Step
	// matchWork is the work of sorting and following a binding that matches.
	matchWork = 4 * routing.Visit
	// keptRoute is the longest list that a route keeps between batches.
	keptRoute = 256
)

// A route is where one message goes. The machine reuses it for the next.
type route struct {
	queues []*queueState    // in the order of their creation
	delays []*exchangeState // that hold it back
	delay  message.Millis
	// windows are the exchanges that must remember it. duplicate says that an
	// exchange or a queue has had it before.
	windows   []*exchangeState
	duplicate bool

	// pins says that the lists may keep something alive, or be long.
	pins      bool
	visit     uint64
	exchanges []*exchangeState
	matches   []*exchange.Binding[*destination]
	keys      []string // the message's CC and BCC, without repeats
	input     exchange.Input
	followed  int // bindings
	dedupKey  dedupKey
	// filtered reads the message that a filter is looking at.
	filtered routing.Reader
	// explanation is nil unless the route is only being explained.
	explanation *explanation
}

func (r *route) clear() {
	r.queues, r.delays, r.windows, r.duplicate = r.queues[:0], r.delays[:0], r.windows[:0], false
}

// release ends a batch. The route then keeps nothing alive, nor the room that a wide one took.
func (r *route) release() {
	r.pins = false
	r.queues, r.delays, r.windows = emptied(r.queues), emptied(r.delays), emptied(r.windows)
	r.exchanges, r.matches = emptied(r.exchanges), emptied(r.matches)
	r.keys, r.input = nil, exchange.Input{}
}

// emptied is recycled for lists that are cut short within a step, and so have entries beyond their length.
func emptied[T any](list []T) []T {
	if cap(list) > keptRoute {
		return nil
	}
	clear(list[:cap(list)])
	return list[:0]
}

func (r *route) leadsNowhere() bool { return len(r.queues)+len(r.delays) == 0 && !r.duplicate }

// An origin is what sets a message on its way.
type origin uint8

const (
	fromClient origin = iota
	fromDelay
	// A dead letter is never a duplicate: it comes round again by design.
	fromDeath
)

// plan fills m.route and charges for that. It changes nothing else but the seed of random choices.
func (m *Machine) plan(x *exchangeState, msg *message.Message, publisher command.ConnID, from origin) {
	m.planWithin(0, x, msg, publisher, from)
}

// planPublish is plan for a message that can still be refused, if matching it would take too long.
func (m *Machine) planPublish(x *exchangeState, msg *message.Message, publisher command.ConnID) *command.Error {
	if m.route.planByName(x, msg) {
		return nil
	}
	limit := m.env.Rules.RoutingSteps
	m.planWithin(routing.Work(limit)*routing.Step, x, msg, publisher, fromClient)
	if !m.route.input.Exceeded() {
		return nil
	}
	m.route.clear()
	return command.Refuse(command.PreconditionFailed, "matching a message with %d routing keys against the bindings behind %s takes more than %d steps, "+
		"which is the limit: use fewer keys in CC and BCC, fewer headers, or fewer bindings with wildcards", 1+len(m.route.keys), x, limit)
}

// planByName is a short cut for the commonest publish: by the default exchange, to one plain queue.
func (r *route) planByName(x *exchangeState, msg *message.Message) (planned bool) {
	if x.router != nil || msg.Extra != nil || r.explanation != nil {
		return false
	}
	q := x.vhost.queues[msg.RoutingKey]
	if q == nil || q.Deduplicates() {
		return false
	}
	r.clear()
	r.exchanges, r.queues = append(r.exchanges[:0], x), append(r.queues, q)
	return true
}

func (m *Machine) planWithin(limit routing.Work, x *exchangeState, msg *message.Message, publisher command.ConnID, from origin) {
	r := &m.route
	r.clear()
	r.visit++
	r.pins = true
	x.visit, r.exchanges = r.visit, append(r.exchanges[:0], x)
	r.input, r.followed, r.dedupKey.known = exchange.Input{}, 0, false
	r.input.Message, r.input.Inspect, r.input.Limit = msg, m.env.Inspect, limit
	r.listKeys(msg.Extra)
	for i := 0; i < len(r.exchanges) && !r.input.Exceeded(); i++ {
		if x := r.exchanges[i]; !m.stopsAt(x, from) {
			m.follow(x, msg, publisher)
		}
	}
	if r.input.Exceeded() {
		m.chargeWork(limit) // how far it got may differ between replicas
		return
	}
	if from != fromDeath {
		r.queues = slices.DeleteFunc(r.queues, m.isDuplicateIn)
	}
	if len(r.queues) > 1 {
		slices.SortFunc(r.queues, func(a, b *queueState) int { return cmp.Compare(a.id, b.id) })
	}
	if work := r.input.Work + matchWork*routing.Work(r.followed); work > ordinaryWork {
		m.chargeWork(work - ordinaryWork)
	}
}

func (r *route) listKeys(extra *message.Extra) {
	r.keys = nil
	if extra == nil || len(extra.CC)+len(extra.BCC) == 0 {
		return
	}
	listed := map[string]bool{r.input.Message.RoutingKey: true}
	for _, key := range slices.Concat(extra.CC, extra.BCC) {
		r.input.Work += 4*routing.Visit + routing.Work(len(key))
		if !listed[key] {
			listed[key], r.keys = true, append(r.keys, key)
		}
	}
}

// A dedupKey is a message's key for deduplication, which is worked out once.
type dedupKey struct {
	dedup.Key
	known, exists bool
}

// keyToLookUp returns the message's key for deduplication, and charges for looking it up in one window.
func (m *Machine) keyToLookUp() (dedup.Key, bool) {
	k := &m.route.dedupKey
	if !k.known {
		k.Key, k.exists = dedup.KeyOf(&m.route.input.Reader)
		k.known = true
	}
	if k.exists {
		m.env.Charge(queue.KeySteps)
	}
	return k.Key, k.exists
}

func (m *Machine) isDuplicateIn(q *queueState) bool {
	if !q.Deduplicates() {
		return false
	}
	key, ok := m.keyToLookUp()
	seen := ok && q.HasSeen(key)
	m.route.duplicate = m.route.duplicate || seen
	return seen
}

// stopsAt reports whether an exchange delays the message, or has seen it.
func (m *Machine) stopsAt(x *exchangeState, from origin) bool {
	r := &m.route
	if x.delayed != nil {
		r.delay = delayOf(&r.input.Reader)
		if r.delay > 0 {
			r.delays = append(r.delays, x)
			return true
		}
	}
	if x.window != nil && from != fromDeath {
		if key, ok := m.keyToLookUp(); ok {
			if x.window.Has(key, m.env.Now) {
				r.duplicate = true
				return true
			}
			r.windows = append(r.windows, x)
		}
	}
	return false
}

func delayOf(v *routing.Reader) message.Millis {
	header, _ := v.Header(delayHeader)
	v.Work += routing.Weigh(header)
	n, _ := message.Int(header)
	if f, ok := message.Float(header); ok && f > 0 {
		n = int64(min(f, 1<<62))
	}
	if text, ok := message.Text(header); ok {
		n, _ = strconv.ParseInt(text, 10, 64)
	}
	return message.Millis(n)
}

// follow visits what an exchange's matching bindings lead to, or else its alternate.
func (m *Machine) follow(x *exchangeState, msg *message.Message, publisher command.ConnID) {
	r := &m.route
	r.matches = r.matches[:0]
	r.match(x, msg.RoutingKey, false)
	if len(r.keys) > 0 && (x.router == nil || x.router.ReadsKey()) {
		for i := 0; i < len(r.keys) && !r.input.Exceeded(); i++ {
			r.match(x, r.keys[i], true)
		}
	}
	r.followed += len(r.matches)
	if m.HasTasks() { // one may still be unbinding what has been deleted
		r.matches = slices.DeleteFunc(r.matches, func(b *exchange.Binding[*destination]) bool { return b.To.gone })
	}
	if len(r.matches) == 0 && x.hasAlternate {
		if alternate, err := x.vhost.exchange(x.alternate); err == nil && alternate.visit != r.visit {
			alternate.visit, r.exchanges = r.visit, append(r.exchanges, alternate)
			if e := r.explanation; e != nil {
				e.Alternates = append(e.Alternates, [2]string{x.declared.Name, x.alternate})
			}
		}
	}
	if x.picksOne && len(r.matches) > 0 {
		r.matches = append(r.matches[:0], m.pickNear(r.matches, publisher))
	}
	for _, b := range r.matches {
		r.noteHop(x, b.ID, b.Key, b.Args, b.To)
		r.reach(b.To)
	}
}

func (r *route) match(x *exchangeState, key string, further bool) {
	r.input.Work += routing.Visit + routing.Work(len(key))
	if x.router != nil {
		r.input.Key, r.input.Further = key, further
		start := len(r.matches)
		r.matches = x.router.Route(&r.input, r.matches)
		if len(r.matches) > start+1 {
			slices.SortFunc(r.matches[start:], func(a, b *exchange.Binding[*destination]) int { return cmp.Compare(a.ID, b.ID) })
		}
	} else if q := x.vhost.queues[key]; q != nil {
		r.noteHop(x, 0, key, nil, &q.destination)
		r.reach(&q.destination)
	}
}

func (r *route) reach(d *destination) {
	if d.visit == r.visit || d.gone {
		return
	}
	d.visit = r.visit
	if d.queue != nil {
		r.queues = append(r.queues, d.queue)
	} else {
		r.exchanges = append(r.exchanges, d.exchange)
	}
}

// pickNear picks a queue that is consumed on the publisher's node, or else any. It reorders the bindings.
func (m *Machine) pickNear(bindings []*exchange.Binding[*destination], publisher command.ConnID) *exchange.Binding[*destination] {
	r := &m.route
	near, known := 0, map[*queueState]bool{}
	for i, b := range bindings {
		if q := b.To.queue; q != nil && r.isConsumedAt(q, publisher.Incarnation(), known) {
			bindings[near], bindings[i] = b, bindings[near]
			near++
		}
	}
	if near > 0 {
		bindings = bindings[:near]
	}
	// The choice is among the bindings repeated for each key, as the first release listed them.
	choices := uint64(len(bindings))
	if extra := r.input.Message.Extra; extra != nil {
		choices *= uint64(1 + len(extra.CC) + len(extra.BCC))
	}
	m.turn++
	const goldenRatio = 0x9e3779b97f4a7c15 // spreads any run of turns evenly
	return bindings[((m.turn*goldenRatio>>32)*choices>>32)%uint64(len(bindings))]
}

// isConsumedAt keeps the answer of a long search in known, since a queue may be bound many times.
func (r *route) isConsumedAt(q *queueState, node command.Incarnation, known map[*queueState]bool) bool {
	const longSearch = 16
	found, ok := known[q]
	if ok {
		return found
	}
	searched := 0
	for c := range q.consumers.All() {
		searched++
		found = c.channel.conn.id.Incarnation() == node
		if found {
			break
		}
	}
	r.input.Work += routing.Visit * routing.Work(searched)
	if searched > longSearch {
		known[q] = found
	}
	return found
}
