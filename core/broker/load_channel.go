package broker

import (
	"cmp"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/store"
)

// A channelLoader allows for what a standalone node's durable link finds gone:
// transient queues and transient messages.
type channelLoader struct {
	*loader
	ch        *channel
	consumers map[queue.Taker]*consumer
}

func (l *loader) loadChannel(id uint64, w *codec.Walker) {
	ch := &channel{object: object{id: id}}
	var (
		conn   command.ConnID
		target uint64
	)
	ch.walk(w, &conn, &target)
	l.channels[id] = ch
	l.loadTask(ch)
	if conn == 0 {
		l.require(ch.link != nil, "it has neither a connection nor a link")
		ch.conn = l.vhost(ch.link.vhost).nobody
	} else {
		ch.conn = l.conns[conn]
		l.require(ch.conn != nil, "its connection is missing")
	}
	if ch.gone {
		ch.conn.closing++
	} else if conn != 0 {
		l.insertChannel(ch)
	}
	if ch.link != nil && !ch.gone {
		l.loadReceipts(ch.link)
		l.register(ch)
	}
	if to := l.destinations[target]; to != nil {
		ch.setTarget(to.queue)
	}
	parts := channelLoader{l, ch, map[queue.Taker]*consumer{}}
	parts.load(w)
	l.refreeze(ch)
	l.schedule(&ch.timer, ch)
}

func (l *channelLoader) load(w *codec.Walker) {
	ch := l.ch
	for range w.Len(0) {
		l.loadConsumer(w)
	}
	l.loadDeliveries(w)
	w.Extension(false, func() { w.Flags(&ch.split) })
	if !ch.split {
		return
	}
	l.eachPart(store.Consumer, l.loadConsumer)
	var shortened []*deliveryPage
	l.eachPart(store.Deliveries, func(w *codec.Walker) bool {
		loaded, all := l.loadDeliveries(w)
		if loaded {
			ch.unsettled.newest.stored = true
		}
		if loaded && !all {
			shortened = append(shortened, ch.unsettled.newest)
		}
		return loaded
	})
	l.trackPages(ch)
	for _, p := range shortened {
		ch.unsettled.pageChanged(p)
		l.touch(ch)
	}
}

// eachPart loads the channel's records of one kind. load reports whether a record is still needed.
func (l *channelLoader) eachPart(k store.Kind, load func(*codec.Walker) bool) {
	store.Space(l.env.Store, l.ch.durable()).Scan(k.Key(l.ch.id), k.Key(l.ch.id+1), func(key, value []byte) bool {
		l.key = key
		store.Decode(key, value, func(w *codec.Walker) {
			if !load(w) {
				l.stale = append(l.stale, key)
			}
		})
		return true
	})
}

func (l *channelLoader) loadConsumer(w *codec.Walker) (loaded bool) {
	c := &consumer{channel: l.ch}
	c.walk(w)
	v := l.ch.conn.vhost
	c.queue = cmp.Or(v.queues[c.spec.Queue], v.leavingQueues[c.spec.Queue])
	if c.queue == nil {
		l.require(!l.replicated, "a consumer's queue is missing")
		return false
	}
	err := c.configure(l.Machine)
	l.require(err == nil, err)
	l.insertConsumer(c)
	l.consumers[queue.Taker(c.id)] = c
	return true
}

// loadDeliveries reports whether it has loaded some of a list, and whether all.
func (l *channelLoader) loadDeliveries(w *codec.Walker) (some, all bool) {
	all = true
	for range w.Len(0) {
		var d delivery
		d.walk(w)
		if !l.replicated && !d.held.Durable() {
			all = false
			continue
		}
		if from := l.destinations[d.queueID]; from != nil && !d.browsed {
			d.queue = from.queue
			if !d.queue.gone {
				d.queue.Own(d.held, d.taker)
			}
		}
		if d.staged && l.replicated {
			l.ch.staged++
		} else if d.staged {
			d.staged, all = false, false
		}
		d.consumer = l.consumers[d.taker]
		l.hold(l.ch, &d)
		some = true
	}
	return some, all
}
