package amqp10

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/routing/selector"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// The filters that the broker honours.
const (
	filterSelector              = "apache.org:selector-filter:string"
	filterNoLocal               = "apache.org:no-local-filter:list"
	filterSQL                   = "amqp:sql-filter"
	filterProperties            = "amqp:properties-filter"
	filterApplicationProperties = "amqp:application-properties-filter"
	filterStreamOffset          = "rabbitmq:stream-offset-spec"
	filterStreamValues          = "rabbitmq:stream-filter"
	filterStreamUnfiltered      = "rabbitmq:stream-match-unfiltered"
)

// applyFilters sets the consumer's filters, and returns those that it honours.
// The standard has a client check the answer for the ones that it needs.
func (c *connection) applyFilters(filters codec10.Map, consume *command.Consume) (honoured codec10.Map, _ *codec10.Error) {
	seen := map[string]bool{}
	for _, e := range filters {
		if e.Value == nil {
			continue
		}
		kind, value := identifyFilter(e)
		known, ok := c.applyFilter(kind, value, consume)
		switch {
		case !known:
			continue
		case !ok:
			return nil, codec10.Errorf(codec10.InvalidField, "the value of the filter %s has the wrong type", kind)
		case seen[kind]:
			return nil, codec10.Errorf(codec10.InvalidField, "a source has the filter %s more than once", kind)
		}
		seen[kind], honoured = true, append(honoured, e)
	}
	// The core would refuse it too, but only after a subscription's queue was made.
	if _, err := selector.Compile(consume.Filter); err != nil {
		return nil, codec10.Errorf(codec10.InvalidField, "%v", err)
	}
	return honoured, nil
}

// identifyFilter goes by a filter's descriptor or, if it lacks one, by its key.
func identifyFilter(e codec10.Entry) (kind string, value any) {
	described, ok := e.Value.(codec10.Described)
	if !ok {
		described = codec10.Described{Descriptor: e.Key, Value: e.Value}
	}
	switch code, _ := described.Descriptor.(uint64); code {
	case 0x0000468C00000004:
		kind = filterSelector
	case 0x0000468C00000003:
		kind = filterNoLocal
	case 0x120:
		kind = filterSQL
	case 0x173:
		kind = filterProperties
	case 0x174:
		kind = filterApplicationProperties
	default:
		kind, _ = codec10.Text(described.Descriptor)
	}
	return kind, described.Value
}

func (c *connection) applyFilter(kind string, value any, consume *command.Consume) (known, ok bool) {
	argument := func(name string) bool {
		consume.Args = consume.Args.With(name, codec10.ToNeutral(value))
		return true // the core checks it
	}
	switch spec := &consume.Filter; kind {
	case filterSelector:
		spec.JMS, ok = codec10.Text(value)
	case filterNoLocal: // clients differ on its value, which means nothing
		consume.NotFrom, ok = c.origin, true
	case filterSQL:
		spec.SQL, ok = codec10.Text(value)
	case filterProperties:
		spec.Properties, ok = c.referenceValues(value)
	case filterApplicationProperties:
		spec.Headers, ok = c.referenceValues(value)
	case filterStreamOffset:
		ok = argument("x-stream-offset")
	case filterStreamValues:
		ok = argument("x-stream-filter")
	case filterStreamUnfiltered:
		ok = argument("x-stream-match-unfiltered")
	default:
		return false, false
	}
	return true, ok
}

// referenceValues converts a map to the types in which the core sees a message's fields.
func (c *connection) referenceValues(value any) (message.Table, bool) {
	table, ok := codec10.ToNeutral(value).(message.Table)
	for i := range table {
		table[i].Value = c.conn.Config.Plain(table[i].Value)
	}
	return table, ok
}
