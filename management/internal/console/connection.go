package console

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/tandemq/tandemq/management/admin"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/lists"
)

func listConnections(v *visit) (data, error) {
	vhosts, unknown := v.caller.VHostNames()
	counts, part := map[string]int{"AMQP 0-9-1": 0, "AMQP 1.0": 0}, strings.ToLower(v.Param("search"))
	picked := lists.Keep(v.caller.Connections(admin.Clients{VHost: v.Param("vhost")}), func(c *api.Connection) bool {
		protocol := protocolLabel(c.Protocol)
		counts[protocol]++
		return cmp.Or(v.Param("protocol"), protocol) == protocol &&
			strings.Contains(strings.ToLower(strings.Join([]string{c.Name, c.User, c.UserProvidedName, c.ContainerID}, "\n")), part)
	})
	connections, pager, err := paged(v, func(q lists.Query) (api.Page[api.Connection], error) {
		counts["AMQP 0-9-1"], counts["AMQP 1.0"] = 0, 0
		return lists.ByFields[api.Connection](q).Select(v.r.Context(), picked)
	})
	pager.Total = counts["AMQP 0-9-1"] + counts["AMQP 1.0"]
	return data{"VHosts": vhosts, "Connections": connections, "Pager": pager, "Counts": counts}, cmp.Or(unknown, err)
}

func showConnection(v *visit) (data, error) {
	c, err := v.caller.Connection(v.name())
	if err != nil {
		return nil, err
	}
	channels, pager, err := pageOf(v, v.caller.Channels(admin.Clients{Connection: c.Name}))
	for i := range channels {
		details := &channels[i].ConsumerDetails
		*details = (*details)[:min(len(*details), lists.MaxPageSize)]
	}
	return data{"Connection": c, "Channels": channels, "Pager": pager, "HasLinks": protocolLabel(c.Protocol) == "AMQP 1.0"}, err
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
