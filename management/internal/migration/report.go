// Package migration reports who uses which protocol where, and what each AMQP 0-9-1
// client would do in AMQP 1.0. Each error is an *api.Error. This package is not an API.
package migration

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/core/sighting"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/pace"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

// DefaultLookBack is long enough to catch a weekly job.
const DefaultLookBack = "7d"

// A Survey says what a report is to cover.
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
		return 0, refusal.Invalid("since must be a time such as 90m, 36h or 7d, or 0 for now, not '%.80s'", text)
	}
	return message.Millis(span.Milliseconds()), nil
}

// An Asker is whom a report is for. One who is no Monitor sees what other users'
// clients do, but not who they are.
type Asker struct {
	User    string
	Monitor bool
}

// A Surveyor makes one report.
type Surveyor struct {
	pick          Survey
	query         lists.Query
	asker         Asker
	now, lookBack message.Millis
	live          map[command.ConnID]bool
}

// NewSurveyor checks what is asked for.
func NewSurveyor(pick Survey, q lists.Query, asker Asker) (*Surveyor, error) {
	lookBack, err := parseLookBack(cmp.Or(pick.LookBack, DefaultLookBack))
	switch {
	case err != nil:
		return nil, err
	case pick.Verdict != "" && pick.Verdict != "all" && !slices.Contains(api.Verdicts(), pick.Verdict):
		return nil, refusal.Invalid("the verdict must be all, %s, not '%.80s'", strings.Join(api.Verdicts(), ", "), pick.Verdict)
	case q.Sort != "" || q.Reverse:
		return nil, refusal.Invalid("this list cannot be sorted")
	}
	return &Surveyor{pick: pick, query: q, asker: asker, lookBack: lookBack, live: map[command.ConnID]bool{}}, nil
}

// Report covers the virtual hosts, which must be those of the survey that the asker may see.
func (s *Surveyor) Report(ctx context.Context, log commandlog.Querier, vhosts []report.VHostInfo) (shown api.Protocols, err error) {
	pick, q := s.pick, s.query
	s.now = commandlog.Now()
	sites, err := s.gather(ctx, log, vhosts)
	if err != nil {
		return shown, refusal.Of(err)
	}
	shown = api.Protocols{Now: int64(s.now), LookBack: int64(s.lookBack), VHosts: []api.VHostProtocol{}}
	var all []*place
	for i := range vhosts {
		if err := pace.Work(ctx); err != nil {
			return shown, refusal.Of(err)
		}
		pace.Hold(ctx, 4*entryBytes)
		site := sites[vhosts[i].Name]
		shown.VHosts = append(shown.VHosts, s.sumUp(&vhosts[i], site.places, site.logins))
		all = append(all, site.places...)
	}
	all = slices.DeleteFunc(all, func(p *place) bool {
		return pick.Verdict != "all" && p.verdict != pick.Verdict && (pick.Verdict != "" || len(p.Sightings)+len(p.downstream) == 0)
	})
	picker := lists.Picker[*place]{Query: q, NameOf: func(p **place) string { return (*p).Name }}
	page, err := picker.Select(ctx, lists.Of(all, nil))
	places, err := lists.Collect(ctx, lists.Convert(lists.Of(page.Items, err), func(p **place) api.ObjectProtocol { return s.showPlace(*p) }))
	shown.Page = lists.WithItems(page, places)
	return shown, err
}

// lastSeen is now for a client that is there. A publisher is, for as long as its connection lasts.
func (s *Surveyor) lastSeen(seen *report.Sighting) (last message.Millis, connected bool) {
	if seen.Open > 0 || seen.Role != sighting.Consumer && seen.Role != sighting.Login && s.live[seen.Conn] {
		if seen.Role == sighting.Publisher || seen.Role == sighting.Getter {
			return seen.Last, true
		}
		return s.now, true
	}
	return seen.Last, false
}

func (s *Surveyor) judge(p *place) {
	var used, connected bool
	for seen := range p.clients {
		if seen.Kind != sighting.Application {
			continue
		}
		used = true
		if seen.Protocol == message.AMQP091 {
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
func (s *Surveyor) sumUp(v *report.VHostInfo, places []*place, logins []report.Client) api.VHostProtocol {
	whole := &place{Use: report.Use{Since: s.now}}
	if i := slices.IndexFunc(places, func(p *place) bool { return !p.isQueue }); i >= 0 && places[i].Since != 0 {
		unnamed := places[i]
		whole.Use = unnamed.Use
		unnamed.Converted, unnamed.Forgotten = sighting.Conversions{}, 0
		whole.Sightings = slices.DeleteFunc(slices.Clone(whole.Sightings), func(seen report.Sighting) bool { return seen.Role != sighting.Login })
		unnamed.Sightings = slices.DeleteFunc(unnamed.Sightings, func(seen report.Sighting) bool { return seen.Role == sighting.Login })
	}
	whole.showOpen(logins, sighting.Login, s.now)
	s.judge(whole)
	shown := api.VHostProtocol{
		Name: v.Name, AMQP091Logins: cmp.Or(v.AMQP091Logins, command.LoginsAllow), Queues: map[string]int{}, Exchanges: map[string]int{},
	}
	for _, verdict := range api.Verdicts() {
		shown.Queues[verdict], shown.Exchanges[verdict] = 0, 0
	}
	for _, p := range places {
		s.judge(p)
		if p.isQueue {
			shown.Queues[p.verdict]++
		} else {
			shown.Exchanges[p.verdict]++
		}
		// A login is seen only as its channels open and close, and a crash hides the closing.
		whole.last091 = max(whole.last091, p.last091)
		if p.verdict == api.Seen091 && whole.verdict != api.Connected091 {
			whole.verdict = api.Seen091
		}
	}
	shown.Standing, shown.Clients = whole.standing(), s.showClients(whole, func(sighting.Role) bool { return true })
	return shown
}

func (p *place) standing() api.Standing {
	shown := api.Standing{
		Verdict: p.verdict, Last091: int64(p.last091), To10: p.Converted.To10, To091: p.Converted.To091, Forgotten: p.Forgotten,
		Changes: lists.Map(p.Converted.Changes, func(n sighting.ChangeCount) api.FieldChange {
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

func (s *Surveyor) showPlace(p *place) api.ObjectProtocol {
	shown := api.ObjectProtocol{
		VHost: p.VHost, Kind: "exchange", Name: p.Name, Standing: p.standing(),
		Publishers: s.showClients(p, func(r sighting.Role) bool { return r == sighting.Publisher }),
		Consumers:  s.showClients(p, func(r sighting.Role) bool { return r != sighting.Publisher }),
	}
	if p.isQueue {
		shown.Kind = "queue"
	}
	return shown
}

// showClients puts 0-9-1 first, and then the latest.
func (s *Surveyor) showClients(p *place, wanted func(sighting.Role) bool) []api.SeenClient {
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

func (s *Surveyor) showClient(seen *report.Sighting, queue *place) api.SeenClient {
	last, connected := s.lastSeen(seen)
	shown := api.SeenClient{
		Protocol: shortProtocol(seen.Protocol), Connected: connected, LastSeen: int64(last),
		Role: [...]string{
			sighting.Publisher: "publish", sighting.Consumer: "consume", sighting.Getter: "get",
			sighting.Subscriber: "subscribe", sighting.Requester: "direct reply-to", sighting.Login: "log in",
		}[seen.Role],
		Tool: [...]string{sighting.HTTP: "http", sighting.Shovel: "shovel", sighting.Migration: "migrate"}[seen.Kind],
	}
	shown.Hidden = seen.User != s.asker.User && !s.asker.Monitor
	if shown.Hidden {
		return shown
	}
	shown.User, shown.Library, shown.Version, shown.ConnectionName, shown.Host = seen.User, seen.Product, seen.Version, seen.Name, seen.Host
	if seen.Protocol == message.AMQP091 && seen.Kind == sighting.Application {
		shown.Address, shown.Advice = advise(seen, queue)
	}
	return shown
}
