package console

import (
	"cmp"
	"slices"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/migration"
)

// clientsShown bounds the rows of one queue, exchange or virtual host.
const clientsShown = 40

// A protocolCard is a virtual host, a queue or an exchange.
type protocolCard struct {
	api.Standing
	VHost, Kind, Name, Logins string
	Clients                   []api.SeenClient
	Omitted                   int
	Now                       int64
}

func (c protocolCard) with(clients []api.SeenClient) protocolCard {
	c.Clients, c.Omitted = clients[:min(len(clients), clientsShown)], max(len(clients)-clientsShown, 0)
	return c
}

// Tone is the class of the verdict.
func (c protocolCard) Tone() string {
	return map[string]string{api.Connected091: "warn", api.Seen091: "warn", api.Free: "good"}[c.Verdict]
}

// Age is the time since then.
func (c protocolCard) Age(then int64) string { return formatSpan(max(c.Now-then, 0)) }

func showProtocols(v *visit) (data, error) {
	names, unknown := v.caller.VHostNames()
	pick := migration.Survey{VHost: v.Param("vhost"), LookBack: v.Param("since"), Verdict: v.Param("verdict")}
	var report api.Protocols
	items, pager, err := paged(v, func(q lists.Query) (_ api.Page[api.ObjectProtocol], err error) {
		report, err = v.caller.Protocols(pick, q)
		return report.Page, err
	})
	var hosts, places []protocolCard
	counts := map[string]int{}
	for _, h := range report.VHosts {
		hosts = append(hosts, protocolCard{Standing: h.Standing, Name: h.Name, Logins: h.AMQP091Logins, Now: report.Now}.with(h.Clients))
		for _, verdict := range api.Verdicts() {
			counts[verdict] += h.Queues[verdict] + h.Exchanges[verdict]
		}
	}
	for _, p := range items {
		card := protocolCard{Standing: p.Standing, VHost: p.VHost, Kind: p.Kind, Name: p.Name, Now: report.Now}
		places = append(places, card.with(slices.Concat(p.Publishers, p.Consumers)))
	}
	return data{
		"VHosts": names, "Hosts": hosts, "Places": places, "Pager": pager, "Verdicts": api.Verdicts(), "Counts": counts,
		"Since": cmp.Or(pick.LookBack, migration.DefaultLookBack),
	}, cmp.Or(unknown, err)
}
