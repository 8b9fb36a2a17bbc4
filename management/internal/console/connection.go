package console

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/management/admin"
	"github.com/tandemq/tandemq/management/api"
)

func listConnections(v *visit) (data, error) {
	vhosts, unknown := v.caller.VHostNames()
	all, err := v.caller.Connections(admin.Clients{VHost: v.Param("vhost")})
	counts := map[string]int{"AMQP 0-9-1": 0, "AMQP 1.0": 0}
	for _, c := range all {
		counts[protocolLabel(c.Protocol)]++
	}
	total, part := len(all), strings.ToLower(v.Param("search"))
	all = slices.DeleteFunc(all, func(c api.Connection) bool {
		protocol := protocolLabel(c.Protocol)
		return cmp.Or(v.Param("protocol"), protocol) != protocol ||
			!strings.Contains(strings.ToLower(strings.Join([]string{c.Name, c.User, c.UserProvidedName, c.ContainerID}, "\n")), part)
	})
	connections, pager, bad := pageOf(v, all)
	pager.Total = total
	return data{"VHosts": vhosts, "Connections": connections, "Pager": pager, "Counts": counts}, cmp.Or(unknown, err, bad)
}

func showConnection(v *visit) (data, error) {
	c, err := v.caller.Connection(v.name())
	if err != nil {
		return nil, err
	}
	all, err := v.caller.Channels(admin.Clients{Connection: c.Name})
	channels, pager, bad := pageOf(v, all)
	return data{"Connection": c, "Channels": channels, "Pager": pager, "HasLinks": protocolLabel(c.Protocol) == "AMQP 1.0"}, cmp.Or(err, bad)
}

func connectionActions() actions {
	return actions{"close": {
		func(v *visit) question {
			return question{
				fmt.Sprintf("Close the connection %s?", v.name()),
				"The messages that it has not acknowledged return to their queues, and its exclusive queues are deleted.", "Close connection",
			}
		},
		func(v *visit) (outcome, error) {
			if v.name() == "" { // which would pick them all
				return outcome{}, invalid("name the connection to close")
			}
			return done("Closed the connection.").then("/connections"),
				v.caller.CloseConnections(admin.Clients{Connection: v.name()}, "Closed in the console by "+v.User())
		},
	}}
}
