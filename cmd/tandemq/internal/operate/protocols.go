package operate

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/cmdline"
	"github.com/tandemq/tandemq/management/api"
)

func protocolVerbs() []verb {
	return []verb{{
		use: "protocols", usage: "Show how far the move from AMQP 0-9-1 to 1.0 has come",
		about: `It lists who publishes and consumes over which protocol, the 1.0 address for each 0-9-1 client, and what was converted.
A place is "free" once applications have used it over 1.0 alone for the time in --since, and "free so far" if it has
not been watched for that long. The broker's own shovels, migrate and HTTP requests are shown, but do not count.
In brackets is what has disconnected.`,
		examples: "\n--vhost shop --since 36h\n--verdict '0-9-1 connected' --json",
		flags: anyVHost(
			textOr("since", "7d", "how far back to look for 0-9-1 clients: a `TIME` such as 36h or 30d, or 0 for now"),
			text("match", "only the queues and exchanges that match the regular expression `PATTERN`"),
			text("verdict", "only those with the `VERDICT` "+strings.Join(api.Verdicts(), ", ")),
			cmdline.Switch("all", "also list those that no client has used"),
		),
		run: protocols,
	}}
}

func protocols(c *call) error {
	c.query.Set("since", c.String("since"))
	if c.Bool("all") || c.IsSet("verdict") {
		c.query.Set("verdict", cmp.Or(c.String("verdict"), "all"))
	}
	if c.IsSet("match") {
		c.query.Set("name", c.String("match"))
		c.query.Set("use_regex", "true")
	}
	var report api.Protocols
	if err := c.do("GET protocols protocols/{vhost}", nil, &report); err != nil {
		return err
	}
	if c.Bool("json") {
		return c.print(report, nil)
	}
	return c.print(nil, protocolTables(&report, c.String("since")))
}

func protocolTables(r *api.Protocols, since string) (rows [][]string) {
	vhosts := [][]string{{"VHOST", "VERDICT", "0-9-1 LAST SEEN", "WATCHED FOR", "0-9-1 LOGINS", "QUEUES"}}
	places := [][]string{{"VHOST", "KIND", "NAME", "VERDICT", "PUBLISHERS", "CONSUMERS", "TO 1.0", "TO 0-9-1", "WATCHED FOR"}}
	clients := [][]string{{"VHOST", "AT", "ROLE", "PROTOCOL", "USER", "LIBRARY", "CONNECTION", "LAST SEEN", "USE OVER 1.0"}}
	changes := [][]string{{"VHOST", "AT", "TO", "FIELD", "BECAME", "COUNT"}}
	addChanges := func(vhost, at string, list []api.FieldChange) {
		for _, n := range list {
			changes = append(changes, []string{vhost, at, n.To, n.Field, n.Became, fmt.Sprint(n.Count)})
		}
	}
	type identity struct{ vhost, user, library, name string }
	listed := map[identity]bool{}
	for _, p := range r.Items {
		name := cmp.Or(p.Name, "(default)")
		places = append(places, []string{
			p.VHost, p.Kind, name, p.Verdict, protocolsOf(p.Publishers), protocolsOf(p.Consumers),
			fmt.Sprint(p.To10), fmt.Sprint(p.To091), elapsed(p.WatchedSince, r.Now, ""),
		})
		for _, seen := range slices.Concat(p.Publishers, p.Consumers) {
			who := identity{p.VHost, seen.User, seen.Library, seen.ConnectionName}
			// The default exchange's publishers are those of the queues, unless it has more to say of one.
			if p.Name != "" || !listed[who] || seen.Advice != "" {
				clients = append(clients, clientRow(p.VHost, p.Kind+" "+name, &seen, r.Now))
			}
			listed[who] = true
		}
		if p.Kind == "queue" {
			addChanges(p.VHost, "queue "+name, p.Changes)
		}
	}
	for _, v := range r.VHosts {
		var queues []string
		for _, verdict := range api.Verdicts() {
			if n := v.Queues[verdict]; n > 0 {
				queues = append(queues, fmt.Sprintf("%s: %d", verdict, n))
			}
		}
		last := elapsed(v.Last091, r.Now, " ago")
		if v.Verdict == api.Connected091 {
			last = "now"
		}
		vhosts = append(vhosts, []string{v.Name, v.Verdict, last, elapsed(v.WatchedSince, r.Now, ""), v.AMQP091Logins, strings.Join(queues, ", ")})
		for _, seen := range v.Clients { // these would be refused too
			if seen.Protocol == "0-9-1" && seen.Tool == "" && !listed[identity{v.Name, seen.User, seen.Library, seen.ConnectionName}] {
				clients = append(clients, clientRow(v.Name, "", &seen, r.Now))
			}
		}
		addChanges(v.Name, "all queues", v.Changes)
	}
	for _, table := range [][][]string{vhosts, places, clients, changes} {
		if len(table) > 1 {
			rows = append(append(rows, table...), nil)
		}
	}
	return append(rows, []string{fmt.Sprintf(`Looking back %s (--since). %q has had no 0-9-1 client, but was not watched for that long.`, since, api.FreeSoFar)})
}

// protocolsOf names each protocol and tool once. What no client has open now is in brackets.
func protocolsOf(clients []api.SeenClient) string {
	var names []string
	for _, seen := range clients { // those that are connected come first
		name := cmp.Or(seen.Tool, seen.Protocol)
		if slices.Contains(names, name) || slices.Contains(names, "("+name+")") {
			continue
		}
		if !seen.Connected {
			name = "(" + name + ")"
		}
		names = append(names, name)
	}
	return strings.Join(names, " ")
}

func clientRow(vhost, at string, seen *api.SeenClient, now int64) []string {
	protocol, user, last := seen.Protocol, seen.User, elapsed(seen.LastSeen, now, " ago")
	if seen.Tool != "" && seen.Protocol != "HTTP" {
		protocol += " " + seen.Tool
	}
	if seen.Hidden {
		user = "(another)"
	}
	if seen.Connected && now-seen.LastSeen < time.Minute.Milliseconds() {
		last = "connected"
	} else if seen.Connected {
		last += ", connected"
	}
	return []string{
		vhost, at, seen.Role, protocol, user, strings.TrimSpace(seen.Library + " " + seen.Version), seen.ConnectionName, last,
		strings.TrimSpace(seen.Address + " " + seen.Advice),
	}
}

// elapsed is empty if then is 0.
func elapsed(then, now int64, suffix string) string {
	switch s := max(now-then, 0) / 1000; {
	case then == 0:
		return ""
	case s < 120:
		return fmt.Sprint(s, "s", suffix)
	case s < 2*3600:
		return fmt.Sprint(s/60, "m", suffix)
	case s < 2*86400:
		return fmt.Sprint(s/3600, "h", suffix)
	default:
		return fmt.Sprint(s/86400, "d", suffix)
	}
}
