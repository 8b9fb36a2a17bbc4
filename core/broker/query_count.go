package broker

import (
	"slices"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/ordered"
	"github.com/tandemq/tandemq/core/report"
)

func (m *Machine) sumQueues(query *report.QueueTotals) report.Page[report.QueueTotal] {
	var p pager[report.QueueTotal]
	for q := range scan(&p, m.index.queues, query.From, inVHost(query.VHost)) {
		name := q.vhost.Name
		if len(p.Items) == 0 || p.Items[len(p.Items)-1].VHost != name {
			if slices.Contains(query.Except, name) {
				p.More, p.Next = true, report.Cursor{VHost: name + "\x00"} // the first name after it
				break
			}
			p.add(report.QueueTotal{VHost: name})
		}
		p.Items[len(p.Items)-1].Add(&report.QueueTotal{Queues: 1, QueueCounts: q.counts()})
	}
	return p.Page
}

func (m *Machine) sumDelayed(q *report.DelayedTotals) report.Page[uint64] {
	var (
		p   pager[uint64]
		sum uint64
	)
	for x := range scan(&p, m.index.exchanges, q.From, scope{}) {
		if x.delayed != nil {
			sum += x.delayed.Len()
		}
	}
	p.add(sum)
	return p.Page
}

func (m *Machine) sumConnections(q *report.ConnectionTotals) report.Page[report.ConnectionTotal] {
	var (
		p   pager[report.ConnectionTotal]
		sum report.ConnectionTotal
	)
	for c := range scan(&p, m.index.connections, q.From, scope{}) {
		if !c.isClient() || q.User != "" && c.opened.User != q.User {
			continue
		}
		sum.Connections++
		sum.Channels += len(c.channels)
		if c.opened.Protocol == message.AMQP10 {
			sum.AMQP10++
		}
	}
	p.add(sum)
	return p.Page
}

func listActivity[T any](objects *ordered.Index[report.Cursor, T], from report.Cursor, of func(*T) report.Activity) report.Page[report.Activity] {
	var p pager[report.Activity]
	for object := range scan(&p, objects, from, scope{}) {
		if a := of(object); a.Traffic != (report.Traffic{}) || a.Depth != (report.Depth{}) {
			p.add(a)
		}
	}
	return p.Page
}

func (q *queueState) activity() report.Activity {
	return report.Activity{ID: q.id, VHost: q.vhost.Name, Traffic: q.traffic, Depth: q.counts().Depth}
}

func (x *exchangeState) activity() report.Activity {
	return report.Activity{ID: x.id, VHost: x.vhost.Name, Traffic: x.traffic}
}

func (ch *channel) activity() report.Activity {
	if !ch.conn.isClient() {
		return report.Activity{}
	}
	return report.Activity{ID: ch.id, VHost: ch.conn.vhost.Name, Traffic: ch.traffic}
}
