// Package command is the replicated vocabulary: the commands that change the
// state machine, and the effects that it answers with.
//
// Commands are stored in the Raft log and cross the network, so a change to this
// package is a change of format. Each command's type, number and encoding stand
// together. A number is never changed or used again. A new command, field or value
// belongs to a level, and the command's needs method says so. This package is not an API.
package command

import (
	"reflect"

	"github.com/tandemq/tandemq/core/codec"
)

// A Command is one change to the machine. Once submitted it belongs to the log.
type Command interface {
	// number stands for the command's type in the log.
	number() uint8
	// Walk encodes or decodes the command's fields.
	Walk(w *codec.Walker)
}

// An Admin command changes users, virtual hosts or policies. It needs no open
// connection: the caller has checked that whoever asks may. It is answered on
// channel 0, by Replied or by a Failed that closes nothing. Removing what is not
// there is NotFound, and a bad value is PreconditionFailed.
type Admin interface {
	Command
	admin()
}

// A ChannelCommand is addressed to an open channel, and may be refused.
type ChannelCommand interface {
	Command
	Address() *On
}

// On addresses a command to a channel.
type On struct {
	Channel ChannelID
	// Ref is the caller's own, and returns in the Replied or Failed effect.
	Ref uint32
	// Soft keeps the channel open if the command is refused.
	Soft bool
}

// Address implements ChannelCommand for the commands that embed On.
func (o *On) Address() *On { return o }

func (o *On) walkOn(w *codec.Walker) {
	codec.Uint(w, &o.Channel)
	codec.Uint(w, &o.Ref)
	w.Flags(&o.Soft)
}

// All returns an empty command of each type.
func All() []Command {
	return []Command{
		new(OpenConnection), new(RenewToken), new(CloseConnection), new(OpenChannel), new(CloseChannel), new(Converted),
		new(DeclareExchange), new(DeleteExchange), new(DeclareQueue), new(DeleteQueue), new(PurgeQueue), new(Bind), new(Describe),
		new(Publish), new(Target),
		new(Consume), new(Cancel), new(Credit), new(Grant), new(Prefetch), new(Pause), new(Get), new(Settle),
		new(Commit), new(Rollback),
		new(Attach), new(FindLink), new(ResumeDeliveries), new(ResumePublishes), new(Forget), new(EndSession),
		new(Move), new(CancelDelayed),
		new(PutUser), new(DeleteUser), new(SetPermission), new(SetTopicPermission), new(SetLimit), new(Evict),
		new(PutVHost), new(DeleteVHost), new(SetPolicy), new(SetParameter),
		new(Import),
		new(Tick), new(NodeUp), new(NodeDown), new(Alarm), new(Restart), new(Shutdown),
		new(Resume), new(Await), new(DeleteLinks),
	}
}

// byNumber is nil where no command has the number.
var byNumber = func() (types [256]reflect.Type) {
	for _, c := range All() {
		types[c.number()] = reflect.TypeOf(c).Elem()
	}
	return types
}()

// walkNumber walks a command's number. When reading, it makes an empty command.
func walkNumber(w *codec.Walker, c *Command) bool {
	var number uint8
	if !w.Reading() {
		number = (*c).number()
	}
	codec.Uint(w, &number)
	if !w.Reading() {
		return true
	}
	if byNumber[number] == nil {
		w.Fail()
		return false
	}
	*c = reflect.New(byNumber[number]).Interface().(Command)
	return true
}
