package standalone

import (
	"fmt"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
)

const (
	width = 1000
	burst = 100
)

var on = command.On{Channel: 1}

func openCall(t *testing.T, l *Log) *commandlog.Call {
	call, err := commandlog.StartCall(t.Context(), l)
	if err == nil {
		err = call.Open(&command.OpenConnection{VHost: "/", Trusted: true}, 1)
	}
	if err != nil {
		t.Fatal(err)
	}
	return call
}

func TestACleanStopAppliesCutBatchesInOrder(t *testing.T) {
	disk := vfs.NewCrashableMem()
	l := start(t, disk)
	call := openCall(t, l)
	submit := func(commands ...command.Command) { l.Submit(command.Batch{Conn: call.Conn(), Commands: commands}) }
	for i := range width {
		name := fmt.Sprint(i)
		submit(&command.DeclareQueue{On: on, Name: name, Durable: true}, &command.Bind{On: on, Source: "amq.fanout", Destination: name})
	}
	for i := range burst {
		submit(&command.Publish{On: on, Message: message.Message{Format: message.AMQP091, Exchange: "amq.fanout", Durable: true, Data: []byte{byte(i)}}})
	}
	call.Close()
	if err := l.Close(); err != nil {
		t.Fatal(err)
	}

	call = openCall(t, start(t, disk.CrashClone(vfs.CrashCloneCfg{})))
	for i := range burst {
		e, err := call.Do(&command.Get{On: on, Queue: fmt.Sprint(width - 1), NoAck: true})
		if err != nil || e.Message == nil || e.Message.Data[0] != byte(i) {
			t.Fatalf("get %d: %+v (%v)", i, e, err)
		}
	}
}
