package managementnode

import (
	"math"
	"net/http"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

func (n *Node) getQueue(name string) plan {
	return single(&command.Describe{On: n.config.On, Name: name}, func(r command.Reply) response {
		return n.describeQueue(http.StatusOK, name, r)
	})
}

func (n *Node) putQueue(name string, f *form) plan {
	if name == "" {
		f.fail("declare queue with empty name not allowed")
	}
	on := n.config.On
	declare := &command.DeclareQueue{
		On:         on,
		Name:       name,
		Durable:    f.flag("durable", true),
		Exclusive:  f.flag("exclusive", false),
		AutoDelete: f.flag("auto_delete", false),
		Args:       f.arguments(),
	}
	return plan{
		commands: []command.Command{&command.Describe{On: on, Name: name}, declare, &command.Describe{On: on, Name: name}},
		respond: func(replies []command.Reply) response {
			before, err, after := replies[0], replies[1].Err, replies[2]
			switch {
			case err == nil && before.Err == nil:
				return n.describeQueue(http.StatusOK, name, after)
			case err == nil:
				return n.describeQueue(http.StatusCreated, name, after)
			case err.Code == command.PreconditionFailed && err.Cause != command.InvalidProperty:
				return refusal(err, http.StatusConflict)
			}
			return refusal(err, http.StatusBadRequest)
		},
	}
}

// describeQueue gives every field the exact type that clients assert.
func (n *Node) describeQueue(status int, name string, r command.Reply) response {
	if r.Err != nil && r.Err.Code == command.NotFound {
		return failure(http.StatusNotFound, "queue '%s' in vhost '%s' not found", name, n.config.VHost)
	}
	if r.Err != nil {
		return refusal(r.Err, http.StatusBadRequest)
	}
	replicas := codec10.Array{Type: codec10.CodeString}
	for _, replica := range n.config.Replicas {
		replicas.Items = append(replicas.Items, text(replica))
	}
	return response{status, codec10.Map{
		{Key: "name", Value: text(name)},
		{Key: "vhost", Value: text(n.config.VHost)},
		{Key: "type", Value: r.Queue.Type},
		{Key: "durable", Value: r.Queue.Durable},
		{Key: "exclusive", Value: r.Queue.Exclusive},
		{Key: "auto_delete", Value: r.Queue.AutoDelete},
		{Key: "arguments", Value: argumentsValue(r.Queue.Args.With(queue.TypeArgument, r.Queue.Type))},
		{Key: "message_count", Value: r.Messages},
		{Key: "consumer_count", Value: uint32(min(r.Consumers, math.MaxUint32))},
		{Key: "leader", Value: text(n.config.Leader)},
		{Key: "replicas", Value: replicas},
	}}
}

func (n *Node) deleteQueue(name string) plan {
	return single(&command.DeleteQueue{On: n.config.On, Name: name}, messagesDeleted)
}

func (n *Node) purgeQueue(name string) plan {
	return single(&command.PurgeQueue{On: n.config.On, Name: name}, messagesDeleted)
}

func messagesDeleted(r command.Reply) response {
	switch {
	case r.Err == nil:
		return response{http.StatusOK, codec10.Map{{Key: "message_count", Value: r.Messages}}}
	case r.Err.Code == command.NotFound:
		return refusal(r.Err, http.StatusNotFound)
	}
	return refusal(r.Err, http.StatusBadRequest)
}

func (n *Node) putExchange(name string, f *form) plan {
	declare := &command.DeclareExchange{
		On:         n.config.On,
		Name:       name,
		Type:       f.text("type", "direct"),
		Durable:    f.flag("durable", true),
		AutoDelete: f.flag("auto_delete", false),
		Internal:   f.flag("internal", false),
		Args:       f.arguments(),
	}
	return single(declare, func(r command.Reply) response {
		if r.Err != nil && r.Err.Cause == command.Inequivalent {
			return refusal(r.Err, http.StatusConflict)
		}
		return noContent(r)
	})
}
