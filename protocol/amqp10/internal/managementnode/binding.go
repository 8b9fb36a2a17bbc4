package managementnode

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// The fields that name a binding's destination, in a body and in a path.
const (
	bodyQueue, bodyExchange = "destination_queue", "destination_exchange"
	pathQueue, pathExchange = "dstq", "dste"
)

func (f *form) destination(queue, exchange string) (name string, isExchange bool) {
	if f.has(queue) == f.has(exchange) {
		f.fail("a binding needs exactly one of '%s' and '%s'", queue, exchange)
	}
	if f.has(exchange) {
		return f.required(exchange), true
	}
	return f.required(queue), false
}

func (n *Node) postBinding(f *form) plan {
	b := &command.Bind{On: n.config.On, Source: f.required("source"), Key: f.text("binding_key", ""), Args: f.arguments()}
	b.Destination, b.ToExchange = f.destination(bodyQueue, bodyExchange)
	return single(b, noContent)
}

// bindingInPath reads all of a binding but its arguments.
func (n *Node) bindingInPath(f *form) command.Bind {
	b := command.Bind{On: n.config.On, Source: f.required("src"), Key: f.required("key")}
	b.Destination, b.ToExchange = f.destination(pathQueue, pathExchange)
	return b
}

// listing asks for the bindings that differ from b in their arguments at most.
func listing(b *command.Bind) *command.Describe {
	return &command.Describe{On: b.On, Bindings: true, Name: b.Destination, IsExchange: b.ToExchange, Source: b.Source, Key: b.Key}
}

// listed returns the arguments of each binding. What does not exist has no bindings.
func listed(r command.Reply) ([]message.Table, *command.Error) {
	switch {
	case r.Err == nil:
		return r.Queue.Bindings, nil
	case r.Err.Code == command.NotFound:
		return nil, nil
	}
	return nil, r.Err
}

func (n *Node) getBindings(f *form) plan {
	b := n.bindingInPath(f)
	inBody, inPath := bodyQueue, pathQueue
	if b.ToExchange {
		inBody, inPath = bodyExchange, pathExchange
	}
	return single(listing(&b), func(r command.Reply) response {
		all, err := listed(r)
		if err != nil {
			return refusal(err, http.StatusBadRequest)
		}
		list := codec10.List{}
		for _, args := range all {
			list = append(list, codec10.Map{
				{Key: "source", Value: text(b.Source)},
				{Key: inBody, Value: text(b.Destination)},
				{Key: "binding_key", Value: text(b.Key)},
				{Key: "arguments", Value: argumentsValue(args)},
				{Key: "location", Value: fmt.Sprintf("/bindings/src=%s;%s=%s;key=%s;args=%s",
					codec10.Escape(b.Source), inPath, codec10.Escape(b.Destination), codec10.Escape(b.Key), digest(args))},
			})
		}
		return response{http.StatusOK, list}
	})
}

func (n *Node) deleteBinding(f *form) plan {
	b := n.bindingInPath(f)
	b.Remove = true
	wanted := f.required("args")
	if wanted == "" {
		return single(&b, noContent)
	}
	return plan{
		commands: []command.Command{listing(&b)},
		replan: func(replies []command.Reply) plan {
			all, err := listed(replies[0])
			for _, b.Args = range all {
				if digest(b.Args) == wanted {
					return single(&b, noContent)
				}
			}
			return answer(noContent(command.Reply{Err: err}))
		},
	}
}

// digest stands for a binding's arguments in its location. It is empty if there are none.
func digest(args message.Table) string {
	if len(args) == 0 {
		return ""
	}
	const kept = 12
	sum := sha256.Sum256(argumentsValue(args.Sorted()))
	return base64.RawURLEncoding.EncodeToString(sum[:kept])
}
