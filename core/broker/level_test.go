package broker_test

import (
	"strings"
	"testing"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/level"
	"github.com/tandemq/tandemq/core/message"
)

// A client may have sent an argument before it meant anything. To see that it goes on
// meaning nothing, this test pretends that the second level brought two existing ones.
func TestArgumentsAreReadAtTheLevelOfTheirDeclaration(t *testing.T) {
	for _, name := range []string{"x-max-length", "x-cache-ttl"} {
		level.Arguments[name] = level.Second
		defer delete(level.Arguments, name)
	}
	r := newRig(t, true, 1<<20)
	conn, on := command.Incarnation(1).Conn(1), command.On{Channel: 1, Soft: true}
	ask := func(commands ...command.Command) *command.Reply {
		effects := r.apply(1000, command.Batch{Conn: conn, Commands: commands})
		return effects[len(effects)-1].Reply
	}
	queue := func(name string, limit message.Value) command.Command {
		return &command.DeclareQueue{On: on, Name: name, Args: message.Table{{Name: "x-max-length", Value: limit}}}
	}
	exchange := func(name string) command.Command {
		args := message.Table{{Name: "x-cache-size", Value: int64(5)}, {Name: "x-cache-ttl", Value: "invalid"}}
		return &command.DeclareExchange{On: on, Name: name, Type: "x-message-deduplication", Args: args}
	}
	depthAfterTwo := func(name string) uint64 {
		for range 2 {
			m := plainMessage(nil, 0)
			m.RoutingKey = name
			r.apply(1000, command.Batch{Conn: conn, Commands: []command.Command{&command.Publish{On: on, Message: m}}})
		}
		return ask(&command.PurgeQueue{On: on, Name: name}).Messages
	}
	accepted := func(c command.Command) {
		t.Helper()
		if err := ask(c).Err; err != nil {
			t.Fatalf("%+v was refused: %v", c, err)
		}
	}

	ask(&command.NodeUp{}, &command.OpenConnection{VHost: "/", User: "guest"}, &command.OpenChannel{Channel: 1})
	accepted(queue("old", int64(1)))
	accepted(queue("invalid", "many"))
	accepted(exchange("old"))
	r.raise()
	accepted(queue("new", int64(1)))
	for range 2 {
		accepted(queue("old", int64(7)))
		accepted(exchange("old"))
		if ask(queue("new", int64(7))).Err == nil || ask(queue("other", "many")).Err == nil || ask(exchange("new")).Err == nil {
			t.Error("a declaration at the second level ignores the argument")
		}
		if before, after := depthAfterTwo("old"), depthAfterTwo("new"); before != 2 || after != 1 {
			t.Errorf("the queue of the first level keeps %d messages, and that of the second %d; want 2 and 1", before, after)
		}
		r.reload()
	}
	batch := command.Batch{Commands: []command.Command{queue("q", int64(1))}}
	if err := batch.Check(level.First); err == nil || !strings.Contains(err.Text, "x-max-length needs level 2") {
		t.Errorf("a node at the first level answers the argument with %v", err)
	}
}

// Apply panics at a command that its switch lacks.
func TestEveryCommandIsCarriedOut(t *testing.T) {
	for _, c := range command.All() {
		r := newRig(t, true, 1<<20)
		if addressed, ok := c.(command.ChannelCommand); ok {
			addressed.Address().Channel = 1
		}
		opening := []command.Command{&command.NodeUp{}, &command.OpenConnection{VHost: "/", User: "guest"}, &command.OpenChannel{Channel: 1}}
		effects := r.apply(1000, command.Batch{Conn: command.Incarnation(1).Conn(1), Commands: append(opening, c)})
		if len(effects) == 0 || effects[0].Kind != command.Replied {
			t.Errorf("%T met no open channel: %+v", c, effects)
		}
	}
}
