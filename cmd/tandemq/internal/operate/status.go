package operate

import (
	"cmp"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/cmdline"
	"github.com/tandemq/tandemq/cmd/tandemq/internal/terminal"
	"github.com/tandemq/tandemq/management/api"
)

func statusVerbs() []verb {
	return []verb{{
		use: "status", usage: "Sum up the broker and its nodes", examples: "\n--url http://alice@mq1:15672 --json",
		flags: []cli.Flag{cmdline.Switch("history", "list the depths and rates of the last 10 minutes instead")},
		run:   status,
	}, {
		use: "health [CHECK...]", usage: "Run a health check, and fail if it does",
		about: `The checks are alarms (the default), local-alarms, ready-to-serve-clients, node-is-quorum-critical,
port-listener PORT, protocol-listener PROTOCOL, certificate-expiration COUNT UNIT and aliveness VHOST.
The check ready asks /readyz, and needs no login.`,
		examples: "\nready\ncertificate-expiration 4 weeks\naliveness /",
		run:      health,
	}}
}

func status(c *call) error {
	if c.Bool("history") {
		return list("GET overview/history",
			"time:timestamp ready:messages_ready unacked:messages_unacknowledged publish/s:publish_rate deliver/s:deliver_get_rate ack/s:ack_rate")(c)
	}
	var s struct {
		api.Overview
		Nodes []api.Node `json:"nodes,omitempty"`
	}
	if err := c.do("GET overview", nil, &s.Overview); err != nil {
		return err
	}
	// Only those who monitor may see the nodes.
	if err := c.do("GET nodes", nil, &s.Nodes); err != nil && !api.Refused(err, http.StatusUnauthorized) && !api.Refused(err, http.StatusForbidden) {
		return err
	}
	var ports []string
	for _, l := range s.Listeners {
		ports = append(ports, l.Protocol+" "+net.JoinHostPort(l.IPAddress, fmt.Sprint(l.Port)))
	}
	rows := [][]string{
		{"Broker", s.ProductName + " " + s.ProductVersion},
		{"Cluster", s.ClusterName},
		{"Node", s.Node},
		{"Ports", strings.Join(ports, ", ")},
		{"Clients", count(s.Objects.Connections, "connection") + ", " + count(s.Objects.Channels, "channel") + ", " + count(s.Objects.Consumers, "consumer")},
		{"Objects", count(s.Objects.Queues, "queue") + ", " + count(s.Objects.Exchanges, "exchange")},
		{"Messages", fmt.Sprintf("%d ready, %d unacknowledged", s.Depth.Ready, s.Depth.Unacked)},
		{"Rates", fmt.Sprintf("%.0f/s published, %.0f/s delivered", s.Stats.PublishRate.Rate, s.Stats.DeliverGetRate.Rate)},
	}
	if len(s.Nodes) > 0 {
		rows = append(rows, nil, []string{"NODE", "RUNNING", "LEADER", "ALARM", "MEMORY", "DISK FREE"})
	}
	for _, n := range s.Nodes {
		rows = append(rows, nodeRow(n))
	}
	return c.print(s, rows)
}

func nodeRow(n api.Node) []string {
	var alarms []string
	if n.MemAlarm {
		alarms = append(alarms, "memory")
	}
	if n.DiskAlarm {
		alarms = append(alarms, "disk")
	}
	var memory, disk string
	if n.MemUsed > 0 { // only the node that answers has figures
		memory, disk = terminal.Size(n.MemUsed)+" of "+terminal.Size(n.MemLimit), terminal.Size(n.DiskFree)
	}
	return []string{n.Name, yesNo(n.Running), yesNo(n.Leader), cmp.Or(strings.Join(alarms, ", "), "none"), memory, disk}
}

func health(c *call) error {
	check := cmp.Or(c.Args().First(), "alarms")
	if check == "ready" && c.NArg() == 1 {
		if err := c.broker.Ready(c.Context.Context); err != nil {
			return err
		}
		return c.report(api.Health{Status: "ok"}, "ok")
	}
	path := "health/checks/" + url.PathEscape(check)
	if check == "aliveness" {
		path = "aliveness-test"
	}
	for _, word := range c.Args().Tail() {
		path += "/" + url.PathEscape(word)
	}
	var answer api.Health
	if err := c.do("GET "+path, nil, &answer); api.Refused(err, http.StatusNotFound) {
		return c.misuse("check %q: %v", strings.Join(c.Args().Slice(), " "), err)
	} else if err != nil {
		return err
	}
	return c.report(answer, "%s", answer.Status)
}
