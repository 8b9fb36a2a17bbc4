package amqp10

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	amqp10 "github.com/Azure/go-amqp"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/cli"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/httpapi"
	"github.com/tandemq/tandemq/test/internal/raw10"
)

func TestARefusedAttachLeavesNoQueueBehind(t *testing.T) {
	o := cli.NewOperator(t)
	o.Script(`
		user add $V
		permission set $V .* ^amq.durable ^amq.durable @
		queue declare old @`)
	conn := o.At.Dial10(t, &amqp10.ConnOptions{HostName: "vhost:" + o.VHost, SASLType: amqp10.SASLTypePlain(o.VHost, "s3cret")})
	ctx := harness.Context(t)
	session, err := conn.NewSession(ctx, nil)
	harness.Check(t, err)
	wantRefusal := func(_ any, err error) {
		t.Helper()
		if err == nil || !strings.Contains(err.Error(), "unauthorized-access") {
			t.Errorf("got %v, want a refusal", err)
		}
	}
	wantRefusal(session.NewSender(ctx, "new-target", nil))
	wantRefusal(session.NewReceiver(ctx, "/queue/new-source", nil))
	wantRefusal(session.NewReceiver(ctx, "old", nil))
	wantRefusal(session.NewReceiver(ctx, "/topic/key", &amqp10.ReceiverOptions{SourceDurability: amqp10.DurabilityUnsettledState}))
	o.Script(`
		queue list --columns name @ => NAME old
		queue list --columns name @ =/> new-
		queue list --columns name @ =/> amq.`)
}

// Each kind of terminus meets each kind of refusal, and the client never answers a detach.
func TestNoRefusedAttachLeavesAnythingBehind(t *testing.T) {
	h := httpapi.New(t)
	h.Declare("old", nil)
	state := func() (lists []string) {
		for _, kind := range []string{"queues/$V", "exchanges/$V", "bindings/$V", "vhosts/$V/channels"} {
			for _, item := range httpapi.Ask[[]map[string]any](h, "GET "+kind, nil) {
				lists = append(lists, fmt.Sprint(kind, " ", item["name"], item["source"], item["destination"]))
			}
		}
		return lists
	}
	lifetime := func(policy codec10.Descriptor) codec10.Map {
		return codec10.Map{{Key: codec10.Symbol("lifetime-policy"), Value: codec10.Described{Descriptor: uint64(policy), Value: codec10.List{}}}}
	}
	at := codec10.Some[string]
	termini := []codec10.Terminus{
		{Address: at("/queues/missing")}, {Address: at("/queues/old")}, {Address: at("/queue/new")}, {Address: at("bare")},
		{Address: at("/exchanges/missing/key")}, {Address: at("/exchanges/amq.direct/key")}, {Address: at("/topic/key")}, {Address: at("/no/form")},
		{Address: at("/topic/key"), Capabilities: []codec10.Symbol{"shared"}},
		{Address: at("/topic/key"), Capabilities: []codec10.Symbol{"shared", "global"}},
		{Address: at("/topic/key"), Capabilities: []codec10.Symbol{"shared"}, Durable: codec10.DurableUnsettledState},
		{Address: at("/topic/key"), Durable: codec10.DurableUnsettledState},
		{Address: at("/queue/new"), Durable: codec10.DurableUnsettledState},
		{Dynamic: true},
		{Dynamic: true, DynamicNodeProperties: lifetime(codec10.DescDeleteOnNoLinks)},
		{Dynamic: true, DynamicNodeProperties: lifetime(codec10.DescDeleteOnNoMessages)},
		{Dynamic: true, DynamicNodeProperties: lifetime(codec10.DescDeleteOnNoLinksOrMessages)},
		{Dynamic: true, Capabilities: []codec10.Symbol{"temporary-topic"}},
		{Dynamic: true, Capabilities: []codec10.Symbol{"rabbitmq:volatile-queue"}},
	}
	spoilers := map[string]func(*codec10.Attach){
		"a sender": func(a *codec10.Attach) {
			a.Role, a.Source, a.Target = codec10.RoleSender, &codec10.Source{}, &codec10.Target{Terminus: a.Source.Terminus}
		},
		"a receiver": func(*codec10.Attach) {},
		"a bad selector": func(a *codec10.Attach) {
			a.Source.Filter = codec10.Map{raw10.Filter("jms-selector", 0x0000468C00000004, "not a ((selector")}
		},
		"a bad priority": func(a *codec10.Attach) {
			a.Properties = codec10.Map{{Key: codec10.Symbol("rabbitmq:priority"), Value: "high"}}
		},
	}
	refusals := 0
	for _, rights := range []api.Permission{
		{Configure: ".*", Write: ".*", Read: ".*"}, {Write: ".*", Read: ".*"}, {Configure: ".*", Read: ".*"}, {Configure: ".*", Write: ".*"},
		{Configure: "^amq", Write: ".*", Read: ".*"}, {Configure: ".*", Write: ".*", Read: "^amq.(gen|durable|shared)"},
	} {
		user := h.As("", "")
		h.Want(201, "PUT permissions/$V/"+user.User, rights)
		r := raw10.Dial(t, h.Broker.Consumer)
		r.SASL(&codec10.SASLInit{Mechanism: "PLAIN", InitialResponse: []byte("\x00" + user.User + "\x00" + user.Password)})
		raw10.Expect[codec10.SASLOutcome](r)
		r.Greet(codec10.HeaderAMQP)
		r.Send(&codec10.Open{ContainerID: r.Container, Hostname: "vhost:" + h.VHost})
		raw10.Expect[codec10.Open](r)
		r.Begin()
		var handle uint32
		before := state()
		for _, terminus := range termini {
			for kind, spoil := range spoilers {
				handle++
				a := raw10.ReceiverAttach("")
				a.Name, a.Handle, a.SendSettleMode, a.Source.Terminus = fmt.Sprint(user.User, handle), handle, codec10.SendSettled, terminus
				spoil(a)
				r.Send(a)
				if answer := raw10.Expect[codec10.Attach](r); answer.Source != nil && answer.Target != nil {
					if a.Role == codec10.RoleSender {
						raw10.Expect[codec10.Flow](r)
					}
					r.Detach(handle, true)
					h.Do("DELETE queues/$V/new", nil)
					h.Do("DELETE queues/$V/bare", nil)
					before = state()
					continue
				}
				refusals++
				refusal := raw10.Expect[codec10.Detach](r).Error
				after := state()
				if !slices.Equal(after, before) {
					left := slices.DeleteFunc(slices.Clone(after), func(item string) bool { return slices.Contains(before, item) })
					t.Errorf("%s of %+v with %+v got %v, and left %q", kind, terminus, rights, refusal, left)
				}
				before = after
			}
		}
		r.HangUp()
	}
	if refusals < 250 {
		t.Errorf("only %d attaches were refused", refusals)
	}
}
