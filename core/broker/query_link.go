package broker

import "github.com/tandemq/tandemq/core/report"

func (m *Machine) listKeptLinks(q *report.KeptLinks) report.Page[report.KeptLink] {
	var (
		p  pager[report.KeptLink]
		in scope
	)
	if q.User != "" {
		in = linksOf(q.User, q.VHost)
	}
	for ch := range scan(&p, m.index.linksByUser, q.From, in) {
		l := ch.link
		if !ch.suspended() || q.VHost != "" && l.vhost != q.VHost {
			continue
		}
		p.spent += sizeOfNames(&l.spec) >> 10
		p.add(report.KeptLink{
			ID: ch.id, VHost: l.vhost, User: l.user, Link: l.spec, Node: l.node.name, IsExchange: l.node.isExchange,
			Since: l.since, Until: l.until, Unsettled: ch.unsettled.count, Receipts: l.receipts.Len(), Bytes: ch.linkBytes(),
		})
	}
	return p.Page
}
