package admin

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/sighting"
	"github.com/tandemq/tandemq/management/api"
)

// DefaultLookBack is long enough to catch a weekly job.
const DefaultLookBack = "7d"

// A Survey says what Protocols is to cover.
type Survey struct {
	VHost string
	// LookBack is for how long a place must have had no 0-9-1 client to be free, as in 36h or 7d.
	LookBack string
	// Verdict picks the queues and exchanges. If it is empty, those that are unused are left out; "all" keeps them.
	Verdict string
}

func parseLookBack(text string) (message.Millis, error) {
	span, err := time.ParseDuration(text)
	if digits, inDays := strings.CutSuffix(text, "d"); inDays {
		var days uint64
		days, err = strconv.ParseUint(digits, 10, 16)
		span = time.Duration(days) * 24 * time.Hour
	}
	if err != nil || span < 0 {
		return 0, invalid("since must be a time such as 90m, 36h or 7d, or 0 for now, not '%.80s'", text)
	}
	return message.Millis(span.Milliseconds()), nil
}

// A place is a queue or an exchange, with the clients that count for it.
type place struct {
	broker.UseInfo
	vhost, name string
	isQueue     bool
	// downstream are the consumers of an exchange's queues.
	downstream map[clientRole]*downstreamClient
	verdict    string
	last091    message.Millis
}

type clientRole struct {
	client uint64
	role   sighting.Role
}

type downstreamClient struct {
	sighting.Sighting
	queue *place // nil if there are several
}

// A surveyor judges places at one moment.
type surveyor struct {
	*Caller
	now, lookBack message.Millis
	live          map[command.ConnID]bool
}

// Protocols says who uses which protocol where. Without the monitoring tag, a
// user sees what other users' clients do, but not who they are.
func (c *Caller) Protocols(pick Survey, q Query) (report api.Protocols, err error) {
	s := &surveyor{Caller: c, live: map[command.ConnID]bool{}}
	if s.lookBack, err = parseLookBack(cmp.Or(pick.LookBack, DefaultLookBack)); err != nil {
		return report, err
	}
	if pick.Verdict != "" && pick.Verdict != "all" && !slices.Contains(api.Verdicts(), pick.Verdict) {
		return report, invalid("the verdict must be all, %s, not '%.80s'", strings.Join(api.Verdicts(), ", "), pick.Verdict)
	}
	if q.Sort != "" || q.Reverse {
		return report, invalid("this list cannot be sorted")
	}
	var (
		vhosts      []broker.VHostInfo
		connections []broker.ConnectionInfo
	)
	err = c.read(api.Management, pick.VHost, func(m *broker.Machine) error {
		vhosts, connections = c.visible(m, pick.VHost), m.Connections()
		return nil
	})
	if err != nil {
		return report, err
	}
	s.now = commandlog.Now()
	logins := map[string][]*sighting.Client{}
	for _, conn := range connections {
		s.live[conn.ID] = true
		logins[conn.VHost] = append(logins[conn.VHost], conn.Identity())
	}

	report = api.Protocols{Now: int64(s.now), LookBack: int64(s.lookBack), VHosts: []api.VHostProtocol{}}
	var all []*place
	for _, v := range vhosts {
		places, err := s.gather(v.Name)
		if err != nil {
			return report, err
		}
		report.VHosts = append(report.VHosts, s.sumUp(&v, places, logins[v.Name]))
		all = append(all, places...)
	}
	all = slices.DeleteFunc(all, func(p *place) bool {
		return pick.Verdict != "all" && p.verdict != pick.Verdict && (pick.Verdict != "" || len(p.Sightings)+len(p.downstream) == 0)
	})
	total := len(all)
	if all, err = filter(all, q, func(p **place) string { return (*p).name }); err != nil {
		return report, err
	}
	page, err := paginate(all, total, q)
	report.Page = api.Page[api.ObjectProtocol]{
		Items: each(page.Items, s.showPlace), Page: page.Page, PageSize: page.PageSize, PageCount: page.PageCount,
		ItemCount: page.ItemCount, FilteredCount: page.FilteredCount, TotalCount: total,
	}
	return report, err
}

// gather returns a virtual host's queues and then its exchanges, by name, without holding up the machine.
func (s *surveyor) gather(vhost string) (places []*place, err error) {
	var (
		names []string
		uses  map[string]*broker.UseInfo
	)
	err = s.config.Log.ReadLocal(func(m *broker.Machine) { names, uses = m.QueueNames(vhost), m.ExchangeUses(vhost) })
	slices.Sort(names)
	for chunk := range slices.Chunk(names, queuesPerRead) {
		if err = cmp.Or(err, s.ctx.Err()); err != nil {
			break
		}
		queues := make([]place, len(chunk))
		err = s.config.Log.ReadLocal(func(m *broker.Machine) {
			for i, name := range chunk {
				if use, exists := m.QueueUse(vhost, name); exists {
					queues[i] = place{UseInfo: use, vhost: vhost, name: name, isQueue: true}
					places = append(places, &queues[i])
				}
			}
		})
	}
	exchanges := make(map[string]*place, len(uses))
	for name, use := range uses {
		exchanges[name] = &place{UseInfo: *use, vhost: vhost, name: name}
	}
	for _, q := range places {
		for _, source := range q.Sources {
			if x := exchanges[source.Exchange]; x != nil {
				x.adopt(q, source.Key)
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(exchanges)) {
		places = append(places, exchanges[name])
	}
	return places, unavailable(err)
}

// adopt counts a bound queue's consumers as the exchange's.
func (p *place) adopt(q *place, key string) {
	for _, seen := range q.Sightings {
		if seen.Role == sighting.Publisher {
			continue
		}
		if q.Private {
			seen.Role = sighting.Subscriber
			if own := p.Find(seen.Client, seen.Role); own != nil {
				own.Last, own.Open = max(own.Last, seen.Last), own.Open+seen.Open
				continue
			}
			seen.Route.Add(p.name, key)
		}
		if p.downstream == nil {
			p.downstream, p.Since = map[clientRole]*downstreamClient{}, cmp.Or(p.Since, q.Since)
		}
		known := p.downstream[clientRole{seen.ID(), seen.Role}]
		if known == nil {
			p.downstream[clientRole{seen.ID(), seen.Role}] = &downstreamClient{seen, q}
			continue
		}
		if known.Open += seen.Open; seen.Last > known.Last {
			known.Last, known.Conn = seen.Last, seen.Conn
		}
		if known.queue != q {
			known.queue = nil
		}
	}
}

// clients yields each sighting, with the queue that it was made at if that is known.
func (p *place) clients(yield func(*sighting.Sighting, *place) bool) {
	var queue *place
	if p.isQueue {
		queue = p
	}
	for i := range p.Sightings {
		if !yield(&p.Sightings[i], queue) {
			return
		}
	}
	for _, d := range p.downstream {
		if !yield(&d.Sighting, d.queue) {
			return
		}
	}
}

// lastSeen is now for a client that is there. A publisher is, for as long as its connection lasts.
func (s *surveyor) lastSeen(seen *sighting.Sighting) (last message.Millis, connected bool) {
	if seen.Open > 0 || seen.Role != sighting.Consumer && seen.Role != sighting.Login && s.live[command.ConnID(seen.Conn)] {
		if seen.Role == sighting.Publisher || seen.Role == sighting.Getter {
			return seen.Last, true
		}
		return s.now, true
	}
	return seen.Last, false
}

func (s *surveyor) judge(p *place) {
	var used, connected bool
	for seen := range p.clients {
		if seen.Kind != sighting.Application {
			continue
		}
		if used = true; seen.Protocol == message.AMQP091 {
			last, there := s.lastSeen(seen)
			p.last091, connected = max(p.last091, last), connected || there
		}
	}
	switch start := s.now - s.lookBack; {
	case connected:
		p.verdict = api.Connected091
	case p.last091 > 0 && p.last091 > start && s.lookBack > 0:
		p.verdict = api.Seen091
	case !used:
		p.verdict = api.Unused
	case p.Since > start && s.lookBack > 0:
		p.verdict = api.FreeSoFar
	default:
		p.verdict = api.Free
	}
}

// sumUp judges the places. It takes from the default exchange what is the whole virtual host's.
func (s *surveyor) sumUp(v *broker.VHostInfo, places []*place, logins []*sighting.Client) api.VHostProtocol {
	whole := &place{UseInfo: broker.UseInfo{Set: sighting.Set{Since: s.now}}}
	if i := slices.IndexFunc(places, func(p *place) bool { return !p.isQueue }); i >= 0 && places[i].Since != 0 {
		unnamed := places[i]
		whole.Set, unnamed.Converted, unnamed.Forgotten = unnamed.Clone(), sighting.Conversions{}, 0
		whole.Sightings = slices.DeleteFunc(whole.Sightings, func(seen sighting.Sighting) bool { return seen.Role != sighting.Login })
		unnamed.Sightings = slices.DeleteFunc(unnamed.Sightings, func(seen sighting.Sighting) bool { return seen.Role == sighting.Login })
	}
	whole.ShowOpen(logins, sighting.Login, s.now)
	s.judge(whole)
	shown := api.VHostProtocol{
		Name: v.Name, AMQP091Logins: cmp.Or(v.AMQP091Logins, command.LoginsAllow), Queues: map[string]int{}, Exchanges: map[string]int{},
	}
	for _, verdict := range api.Verdicts() {
		shown.Queues[verdict], shown.Exchanges[verdict] = 0, 0
	}
	for _, p := range places {
		if s.judge(p); p.isQueue {
			shown.Queues[p.verdict]++
		} else {
			shown.Exchanges[p.verdict]++
		}
		// A login is seen only as its channels open and close, and a crash hides the closing.
		if whole.last091 = max(whole.last091, p.last091); p.verdict == api.Seen091 && whole.verdict != api.Connected091 {
			whole.verdict = api.Seen091
		}
	}
	shown.Standing, shown.Clients = whole.standing(), s.showClients(whole, func(sighting.Role) bool { return true })
	return shown
}

func (p *place) standing() api.Standing {
	shown := api.Standing{
		Verdict: p.verdict, Last091: int64(p.last091), To10: p.Converted.To10, To091: p.Converted.To091, Forgotten: p.Forgotten,
		Changes: each(p.Converted.Changes, func(n sighting.ChangeCount) api.FieldChange {
			return api.FieldChange{To: shortProtocol(n.To), Field: strings.TrimSpace(n.Field + " " + n.Name), Became: n.Became, Count: n.Count}
		}),
	}
	if p.verdict != api.Unused {
		shown.WatchedSince = int64(p.Since)
	}
	slices.SortStableFunc(shown.Changes, func(a, b api.FieldChange) int { return cmp.Compare(b.Count, a.Count) })
	return shown
}

func shortProtocol(f message.Format) string {
	return [...]string{"HTTP", message.AMQP091: "0-9-1", message.AMQP10: "1.0"}[f]
}

func (s *surveyor) showPlace(p *place) api.ObjectProtocol {
	shown := api.ObjectProtocol{
		VHost: p.vhost, Kind: "exchange", Name: p.name, Standing: p.standing(),
		Publishers: s.showClients(p, func(r sighting.Role) bool { return r == sighting.Publisher }),
		Consumers:  s.showClients(p, func(r sighting.Role) bool { return r != sighting.Publisher }),
	}
	if p.isQueue {
		shown.Kind = "queue"
	}
	return shown
}

// showClients puts 0-9-1 first, and then the latest.
func (s *surveyor) showClients(p *place, wanted func(sighting.Role) bool) []api.SeenClient {
	list := []api.SeenClient{}
	for seen, queue := range p.clients {
		if wanted(seen.Role) {
			list = append(list, s.showClient(seen, queue))
		}
	}
	recency := func(c *api.SeenClient) int64 {
		if c.Connected {
			return math.MaxInt64
		}
		return c.LastSeen
	}
	slices.SortFunc(list, func(a, b api.SeenClient) int {
		return cmp.Or(strings.Compare(a.Tool, b.Tool), strings.Compare(a.Protocol, b.Protocol), cmp.Compare(recency(&b), recency(&a)),
			strings.Compare(a.ConnectionName, b.ConnectionName), strings.Compare(a.User, b.User), strings.Compare(a.Role, b.Role))
	})
	return list
}

func (s *surveyor) showClient(seen *sighting.Sighting, queue *place) api.SeenClient {
	last, connected := s.lastSeen(seen)
	shown := api.SeenClient{
		Protocol: shortProtocol(seen.Protocol), Connected: connected, LastSeen: int64(last),
		Role: [...]string{
			sighting.Publisher: "publish", sighting.Consumer: "consume", sighting.Getter: "get",
			sighting.Subscriber: "subscribe", sighting.Requester: "direct reply-to", sighting.Login: "log in",
		}[seen.Role],
		Tool: [...]string{sighting.HTTP: "http", sighting.Shovel: "shovel", sighting.Migration: "migrate"}[seen.Kind],
	}
	if shown.Hidden = seen.User != s.user.Name && !s.Has(api.Monitoring); shown.Hidden {
		return shown
	}
	shown.User, shown.Library, shown.Version, shown.ConnectionName, shown.Host = seen.User, seen.Product, seen.Version, seen.Name, seen.Host
	if seen.Protocol == message.AMQP091 && seen.Kind == sighting.Application {
		shown.Address, shown.Advice = advise(seen, queue)
	}
	return shown
}
