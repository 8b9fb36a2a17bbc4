package console

import (
	"cmp"
	"fmt"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/lists"
)

func listQueues(v *visit) (data, error) {
	vhosts, unknown := v.caller.VHostNames()
	queues, pager, err := paged(v, func(q lists.Query) (api.Page[api.Queue], error) { return v.caller.QueuePage(v.Param("vhost"), q) })
	return data{"VHosts": vhosts, "Queues": queues, "Pager": pager}, cmp.Or(unknown, err)
}

func declareQueue(v *visit) (outcome, error) {
	args, err := v.table("arguments",
		[]string{"x-dead-letter-exchange", "x-dead-letter-routing-key"}, []string{"x-message-ttl", "x-max-length"})
	if err != nil {
		return outcome{}, err
	}
	// A key alone names a queue, by way of the default exchange.
	if args["x-dead-letter-exchange"] == nil && v.field("x-dead-letter-routing-key") != "" {
		args["x-dead-letter-exchange"] = ""
	}
	q := api.QueueSettings{
		VHost: v.field("vhost"), Name: v.field("name"), Type: v.field("type"),
		Durable: v.checked("durable"), AutoDelete: v.checked("auto_delete"), Arguments: args,
	}
	created, err := v.caller.DeclareQueue(q)
	return declared(api.ToQueue, q.VHost, q.Name, created), err
}

func declared(kind, vhost, name string, created bool) outcome {
	result := done("Declared the %s “%s”.", kind, name)
	if !created {
		result = done("The %s “%s” exists already, with those settings.", kind, name)
	}
	return result.then(objectLink(kind, vhost, name))
}

func showQueue(v *visit) (data, error) {
	q, err := v.caller.Queue(v.vhost(), v.name(), lists.MaxPageSize)
	if err != nil {
		return nil, err
	}
	bindings, pager, err := pageOf(v, v.caller.BindingsTo(q.VHost, api.ToQueue, q.Name))
	return data{
		"Holder": queueHolder(q), "Queue": q, "Charts": charts(v.extendTrail(q.Depth, q.Stats)), "Bindings": bindings, "Pager": pager,
		"Consumers": q.ConsumerDetails,
	}, err
}

func queueActions() actions {
	ask := func(verb, detail string) func(*visit) question {
		return func(v *visit) question {
			text := detail
			if q, err := v.caller.Queue(v.vhost(), v.name(), 0); err == nil {
				text = fmt.Sprintf("It has %s ready, and %s. %s", plural(q.Ready, "message"), plural(q.Consumers, "consumer"), detail)
			}
			return question{fmt.Sprintf("%s the queue “%s” in %s?", verb, v.name(), v.vhost()), text, verb + " queue"}
		}
	}
	return actions{
		"bind": {do: func(v *visit) (outcome, error) {
			return bind(v, api.Binding{Source: v.field("source"), DestinationType: api.ToQueue, Destination: v.name()})
		}},
		"unbind": unbindAction(),
		"purge": {ask("Purge", "Every ready message is deleted for good."), func(v *visit) (outcome, error) {
			n, err := v.caller.PurgeQueue(v.vhost(), v.name())
			return done("Purged %s.", plural(n, "message")), err
		}},
		"delete": {ask("Delete", "Its messages and bindings are deleted for good."), func(v *visit) (outcome, error) {
			return done("Deleted the queue “%s”.", v.name()).then("/queues"), v.caller.DeleteQueue(v.vhost(), v.name(), false, false)
		}},
	}
}
