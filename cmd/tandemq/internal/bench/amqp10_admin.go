package bench

import (
	"errors"
	"fmt"
	"strings"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// The handles of the two links to the management node.
const requests, responses = 0, 1

// An admin10 uses the management node of RabbitMQ and TandemQ, one request at a time.
type admin10 struct {
	*conn10
	sent, sendLimit, delivered uint32
	// theirRequests is the broker's handle for the link of requests.
	theirRequests uint32
}

func (c *conn10) asAdmin() (admin, error) {
	link := codec10.Attach{
		Name: "management", Handle: responses, Role: codec10.RoleReceiver, SendSettleMode: codec10.SendSettled,
		Source: &codec10.Source{Terminus: terminus("/management")}, Target: &codec10.Target{Terminus: terminus("/management")},
		Properties: codec10.Map{{Key: codec10.Symbol("paired"), Value: true}},
	}
	answer, err := c.attach(&link)
	a := &admin10{conn10: c}
	if err == nil {
		a.delivered = answer.InitialDeliveryCount.Value
		link.Handle, link.Role, link.InitialDeliveryCount = requests, codec10.RoleSender, codec10.Some[uint32](0)
		answer, err = c.attach(&link)
	}
	if err != nil {
		return nil, fmt.Errorf("attaching to /management, which --no-declare does without: %w", err)
	}
	a.theirRequests = answer.Handle
	return a, nil
}

// A refusal10 is a response with a status other than 2xx.
type refusal10 struct {
	status string
	reason any
}

func (r *refusal10) Error() string { return fmt.Sprintf("the broker said: %s %v", r.status, r.reason) }

// hear reads one performative, and returns the response that it completes, if any.
func (a *admin10) hear() (response codec10.Sections, whole bool, err error) {
	performative, payload, err := a.next()
	switch p := performative.(type) {
	case *codec10.Flow:
		if p.Handle == codec10.Some(a.theirRequests) {
			a.sendLimit = p.DeliveryCount.Value + p.LinkCredit.Value
		}
	case *codec10.Transfer:
		return a.assemble(p, payload)
	}
	return response, false, err
}

func (a *admin10) request(method, path string, fields any) (result any, err error) {
	for err = a.ask(); err == nil && a.sent == a.sendLimit; {
		_, _, err = a.hear()
	}
	if err != nil {
		return nil, err
	}
	request := codec10.Append(nil, &codec10.Properties{
		MessageID: uint64(a.sent), To: codec10.Some(path), Subject: codec10.Some(method), ReplyTo: codec10.Some("$me"),
	})
	request = codec10.AppendValue(codec10.AppendDescriptor(request, codec10.DescValue), fields)
	a.grant(responses, a.delivered, 1, a.sent)
	a.out = codec10.AppendFrame(a.out, 0, &codec10.Transfer{
		Handle: requests, DeliveryID: codec10.Some(a.sent), DeliveryTag: []byte{0}, MessageFormat: codec10.Some[uint32](0), Settled: true,
	}, request)
	a.sent, a.delivered = a.sent+1, a.delivered+1

	var response codec10.Sections
	err = a.ask()
	for whole := false; err == nil && !whole; {
		response, whole, err = a.hear()
	}
	if err != nil {
		return nil, err
	}
	properties, err := response.DecodeProperties()
	if err == nil && response.BodyKind == codec10.DescValue {
		result, err = codec10.DecodeValue(bodyOf(&response))
	}
	if status := properties.Subject.Value; err == nil && !strings.HasPrefix(status, "2") {
		err = &refusal10{status, result}
	}
	return result, err
}

func (a *admin10) do(method, path string, fields any) error {
	_, err := a.request(method, path, fields)
	return err
}

func (a *admin10) depth(queue string) (uint64, bool, error) {
	result, err := a.request("GET", codec10.QueueAddress(queue), nil)
	if refusal, ok := errors.AsType[*refusal10](err); ok && refusal.status == "404" {
		return 0, false, nil
	}
	fields, _ := result.(codec10.Map)
	count, _ := fields.Get("message_count")
	messages, ok := count.(uint64)
	if err == nil && !ok {
		err = errors.New("the broker's answer has no message_count")
	}
	return messages, true, err
}

func declaration(arguments codec10.Map, more ...codec10.Entry) codec10.Map {
	return append(codec10.Map{{Key: "durable", Value: true}, {Key: "auto_delete", Value: false}, {Key: "arguments", Value: arguments}}, more...)
}

func (a *admin10) declareQueue(name, kind string) error {
	arguments := codec10.Map{}
	if kind != "" {
		arguments = codec10.Map{{Key: "x-queue-type", Value: kind}}
	}
	return a.do("PUT", codec10.QueueAddress(name), declaration(arguments, codec10.Entry{Key: "exclusive", Value: false}))
}

func (a *admin10) declareExchange(name, kind string) error {
	return a.do("PUT", codec10.ExchangeAddress(name, ""), declaration(codec10.Map{}, codec10.Entry{Key: "type", Value: kind}))
}

func (a *admin10) bind(queue, exchange, key string) error {
	return a.do("POST", "/bindings", codec10.Map{
		{Key: "source", Value: exchange}, {Key: "destination_queue", Value: queue},
		{Key: "binding_key", Value: key}, {Key: "arguments", Value: codec10.Map{}},
	})
}

func (a *admin10) deleteQueue(name string) error {
	return a.do("DELETE", codec10.QueueAddress(name), nil)
}

func (a *admin10) deleteExchange(name string) error {
	return a.do("DELETE", codec10.ExchangeAddress(name, ""), nil)
}
