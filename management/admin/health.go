package admin

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/convert"
	"github.com/tandemq/tandemq/management/internal/lists"
)

// Healthy is the Status of a check that has passed.
const Healthy = "ok"

func failed(format string, args ...any) api.Health {
	return api.Health{Status: "failed", Reason: fmt.Sprintf(format, args...)}
}

func healthOf(err error) api.Health {
	if err != nil {
		return failed("%v", err)
	}
	return api.Health{Status: Healthy}
}

// CheckReady fails while this node cannot serve clients.
func (c *Caller) CheckReady() api.Health { return healthOf(c.config.Ready()) }

// CheckAlarms fails while this node, or else any, is short of memory or disk.
func (c *Caller) CheckAlarms(local bool) api.Health {
	nodes, err := c.nodes()
	health := failed("There are alarms in effect in the cluster")
	for _, n := range nodes {
		if local && n.Name != c.config.Node {
			continue
		}
		if n.MemAlarm {
			health.Alarms = append(health.Alarms, api.Alarm{Node: n.Name, Resource: "memory"})
		}
		if n.DiskAlarm {
			health.Alarms = append(health.Alarms, api.Alarm{Node: n.Name, Resource: "disk"})
		}
	}
	if health.Alarms == nil {
		return healthOf(err)
	}
	return health
}

// CheckQuorum fails if the cluster would have no majority without this node.
func (c *Caller) CheckQuorum() api.Health {
	voters, others := 0, 0
	if c.config.Cluster != nil {
		status := c.config.Cluster.Status()
		for _, m := range status.Members {
			if m.Voter {
				voters++
			}
			if m.Voter && m.Serving && m.Node != status.Node {
				others++
			}
		}
	}
	switch {
	case voters <= 1:
		return api.Health{Status: Healthy, Reason: "single node cluster"}
	case others <= voters/2:
		return failed("without this node, %d of %d voters would be serving, which is no majority", others, voters)
	}
	return c.CheckReady()
}

// CheckPort fails unless this node listens on a port.
func (c *Caller) CheckPort(port int) api.Health {
	health := failed("No active listener")
	health.Missing, health.Ports = port, lists.Map(c.listeners(), func(l api.Listener) int { return l.Port })
	if slices.Contains(health.Ports, port) {
		return api.Health{Status: Healthy, Port: port}
	}
	return health
}

// CheckProtocols fails unless this node listens for each of the protocols, which commas divide.
func (c *Caller) CheckProtocols(names string) api.Health {
	health := failed("No active listener")
	health.Protocols = lists.Map(c.listeners(), func(l api.Listener) string { return l.Protocol })
	for name := range strings.SplitSeq(strings.ToLower(names), ",") {
		listener := name
		switch strings.NewReplacer("-", "", ".", "").Replace(name) {
		case "amqp091", "amqp10":
			listener = "amqp"
		case "amqps", "amqp091/ssl", "amqp10/ssl":
			listener = "amqp/ssl"
		}
		health.Missing = name
		if !slices.Contains(health.Protocols, listener) {
			return health
		}
	}
	return api.Health{Status: Healthy, Protocol: names}
}

// CheckCertificate fails if this node's TLS certificate expires before a time.
func (c *Caller) CheckCertificate(until time.Time) api.Health {
	if expiry := c.config.CertificateExpiry; expiry != nil && expiry().Before(until) {
		return failed("the TLS certificate expires at %s", expiry().UTC().Format(time.RFC3339))
	}
	return healthOf(nil)
}

// CheckAliveness passes a message through a queue, which goes a minute after the last check.
func (c *Caller) CheckAliveness(vhost string) (api.Health, error) {
	const name = "aliveness-test" // monitoring users' permissions name it
	probe, err := c.compose("", api.Publishing{RoutingKey: name})
	if err != nil {
		return api.Health{}, err
	}
	var got *message.Message
	err = c.within(vhost, c.noAlarm, func(call *commandlog.Call) error {
		for _, cmd := range []command.Command{
			&command.DeclareQueue{On: convert.On(), Name: name, IfMissing: true, Args: message.Table{
				{Name: queue.TypeArgument, Value: queue.Classic.String()}, {Name: "x-expires", Value: time.Minute.Milliseconds()},
			}},
			&command.Publish{On: convert.On(), Tag: 1, Message: *probe},
			&command.Get{On: convert.On(), Queue: name, NoAck: true},
		} {
			e, err := call.Do(cmd)
			if err != nil {
				return err
			}
			got = e.Message
		}
		return nil
	})
	if got == nil {
		return failed("the test message did not arrive"), err
	}
	return healthOf(nil), err
}
