package cluster_test

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/tandemq/tandemq/cluster/internal/replica"
	"github.com/tandemq/tandemq/core/argument"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/exchange"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/policy"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/test/record"
)

// firstReleaseCommands is how many commands level 1 has. Later ones get higher numbers.
const firstReleaseCommands = 50

// TestRecordedLogsCoverLevelOne checks the recordings themselves: a replay guards only what they hold.
func TestRecordedLogsCoverLevelOne(t *testing.T) {
	found := contents{
		kinds:    map[replica.Kind]bool{},
		commands: map[reflect.Type]bool{},
		formats:  map[message.Format]bool{},
	}
	for _, path := range recordings(t, "level-1") {
		entries, err := record.ReadLog(path + record.LogSuffix)
		must(t, err)
		found.addLog(t, entries)
	}

	for kind := replica.Begin; kind <= replica.Tick; kind++ {
		if !found.kinds[kind] {
			t.Errorf("no log has an entry of kind %d", kind)
		}
	}
	standaloneOnly := []reflect.Type{reflect.TypeFor[command.Restart](), reflect.TypeFor[command.Shutdown]()}
	for _, empty := range command.All()[:firstReleaseCommands] {
		c := reflect.TypeOf(empty).Elem()
		if !found.commands[c] && !slices.Contains(standaloneOnly, c) {
			t.Errorf("no log has the command %s", c.Name())
		}
	}
	if !found.formats[message.AMQP091] || !found.formats[message.AMQP10] {
		t.Error("the logs lack one protocol's messages")
	}

	var settings argument.Reader
	queue.ReadSettings(&settings)
	requireNames(t, "queue argument", found.queueArguments, settings.Known)
	requireNames(t, "policy key", found.policyKeys, policyKeys(found.queueArguments))
	requireNames(t, "consumer argument", found.consumerArguments, []string{
		"x-priority", "x-consumer-timeout", queue.StreamOffset, "x-stream-filter", "x-stream-match-unfiltered",
	})

	// The machine builds these two types out of the others.
	types := append(exchange.Types(), "x-delayed-message", "x-message-deduplication")
	arguments := []string{policy.AlternateExchange, "x-delayed-type", "x-cache-size", "x-cache-ttl", "x-cache-persistence"}
	for _, kind := range types {
		if !slices.Contains(found.exchangeTypes, kind) {
			t.Errorf("no log has the exchange type %s", kind)
		}
		arguments = append(arguments, exchange.Arguments(kind)...)
	}
	requireNames(t, "exchange argument", found.exchangeArguments, arguments)
}

func requireNames(t *testing.T, what string, found message.Table, names []string) {
	t.Helper()
	for _, name := range names {
		if _, ok := found.Get(name); !ok {
			t.Errorf("no log has the %s %s", what, name)
		}
	}
}

// policyKeys returns the keys that are no queue arguments, and those of the arguments that a policy accepts.
func policyKeys(queueArguments message.Table) []string {
	keys := []string{
		policy.AlternateExchange, "ha-mode", "ha-params", "ha-sync-mode", "ha-sync-batch-size", "ha-promote-on-shutdown",
		"ha-promote-on-failure", "queue-master-locator", "target-group-size", "initial-cluster-size",
	}
	for _, f := range queueArguments {
		key := strings.TrimPrefix(f.Name, "x-")
		p := policy.Policy{ApplyTo: policy.All, Definition: message.Table{{Name: key, Value: f.Value}}}
		if !slices.Contains(keys, key) && p.Compile() == nil {
			keys = append(keys, key)
		}
	}
	return keys
}

// contents are what occurs in some logs.
type contents struct {
	kinds         map[replica.Kind]bool
	commands      map[reflect.Type]bool
	formats       map[message.Format]bool
	exchangeTypes []string

	queueArguments, consumerArguments, exchangeArguments, policyKeys message.Table
}

func (c *contents) addLog(t *testing.T, entries []record.Entry) {
	pieces := map[command.Incarnation][]byte{}
	for _, logged := range entries {
		if raft.LogType(logged.Type) != raft.LogCommand {
			continue
		}
		e := decodeLevelOne(t, logged.Data)
		c.kinds[e.Kind] = true
		switch e.Kind {
		case replica.Begin:
			c.addCommand(&command.NodeUp{})
		case replica.End:
			c.addCommand(&command.NodeDown{})
		case replica.Tick:
			c.addCommand(&command.Tick{})
		case replica.Piece:
			pieces[e.Incarnation] = append(pieces[e.Incarnation], e.Payload...)
		case replica.Commands:
			c.addBatches(t, append(pieces[e.Incarnation], e.Payload...))
			delete(pieces, e.Incarnation)
		default:
		}
	}
}

func decodeLevelOne(t *testing.T, data []byte) (e replica.Entry) {
	w := codec.Reader(data[1:])
	w.Record(func() {
		codec.Uint(&w, &e.Kind)
		codec.Uint(&w, &e.Incarnation)
		codec.Uint(&w, &e.Sequence)
		codec.Uint(&w, &e.Nonce)
		w.String(&e.Node)
	})
	must(t, w.Err())
	e.Payload = w.Buffer()
	return e
}

func (c *contents) addBatches(t *testing.T, payload []byte) {
	w := codec.Reader(payload)
	for len(w.Buffer()) > 0 {
		var batch command.Batch
		batch.Walk(&w)
		must(t, w.Err())
		for _, logged := range batch.Commands {
			c.addCommand(logged)
		}
	}
}

func (c *contents) addCommand(logged command.Command) {
	c.commands[reflect.TypeOf(logged).Elem()] = true
	switch logged := logged.(type) {
	case *command.Publish:
		c.formats[logged.Message.Format] = true
	case *command.DeclareQueue:
		c.queueArguments = append(c.queueArguments, logged.Args...)
	case *command.Consume:
		c.consumerArguments = append(c.consumerArguments, logged.Args...)
	case *command.DeclareExchange:
		c.exchangeTypes = append(c.exchangeTypes, logged.Type)
		c.exchangeArguments = append(c.exchangeArguments, logged.Args...)
	case *command.Import:
		for _, step := range logged.Steps {
			c.addCommand(step.Command)
		}
	case *command.SetPolicy:
		c.policyKeys = append(c.policyKeys, logged.Definition...)
	}
}
