package migrate

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/tandemq/tandemq/management/api"
)

// An entry is one definition.
type entry struct {
	section string
	// object names it for people, and differs from that of every other entry.
	object string
	// value is what is imported.
	value any
	// settings are what a difference between the brokers is judged by.
	settings any
	// optional is the part of value from which keys that TandemQ refuses may be dropped.
	optional api.Table
	// queue is the queue that it declares or binds, if any.
	queue queueName
}

func encode(value any) string {
	text, _ := json.Marshal(value) // it has been JSON before
	return string(text)
}

// canonical gives equal JSON texts one form.
func canonical(text json.RawMessage) (value any) {
	_ = json.Unmarshal(text, &value) // the decoder has checked it
	return value
}

// entries lists definitions section by section.
func entries(d *api.Definitions) (list []entry) {
	add := func(section, object string, value, settings any) *entry {
		list = append(list, entry{section: section, object: object, value: value, settings: settings})
		return &list[len(list)-1]
	}
	for _, u := range d.Users {
		add("users", describe("user", u.Name, ""), u, []any{u.PasswordHash, u.Tags, fmt.Sprint(u.Limits)})
	}
	for _, v := range d.VHosts {
		metadata := metadataOf(v)
		add("vhosts", describe("vhost", v.Name, ""), api.VHostSettings{Name: v.Name, VHostMetadata: metadata}, metadata)
	}
	for _, p := range d.Permissions {
		add("permissions", describe("permission of user", p.User, p.VHost), p, p)
	}
	for _, p := range d.TopicPermissions {
		add("topic_permissions", describe(fmt.Sprintf("topic permission on '%s' of user", p.Exchange), p.User, p.VHost), p, p)
	}
	for _, p := range d.GlobalParameters {
		add("global_parameters", describe("global parameter", p.Name, ""), p, canonical(p.Value))
	}
	for _, p := range d.Parameters {
		add("parameters", describe(p.Component+" parameter", p.Name, p.VHost), p, canonical(p.Value))
	}
	for _, p := range d.Policies {
		add("policies", describe("policy", p.Name, p.VHost), p, p).optional = p.Definition
	}
	for _, q := range d.Queues {
		kind := cmp.Or(q.Type, fmt.Sprint(cmp.Or[any](q.Arguments[typeArgument], classic)))
		name := queueName{q.VHost, q.Name}
		e := add("queues", name.String(), q, []any{kind, q.Durable, q.AutoDelete, without(q.Arguments, typeArgument)})
		e.optional, e.queue = q.Arguments, name
	}
	for _, x := range d.Exchanges {
		add("exchanges", describe("exchange", x.Name, x.VHost), x, x)
	}
	for _, b := range d.Bindings {
		b.PropertiesKey = ""
		kind := fmt.Sprintf("binding with key '%s' from '%s' to %s", b.RoutingKey, b.Source, b.DestinationType)
		if len(b.Arguments) > 0 {
			kind = fmt.Sprintf("binding with key '%s' and %s from '%s' to %s", b.RoutingKey, encode(b.Arguments), b.Source, b.DestinationType)
		}
		if e := add("bindings", describe(kind, b.Destination, b.VHost), b, nil); b.DestinationType == api.ToQueue {
			e.queue = queueName{b.VHost, b.Destination}
		}
	}
	return list
}

// metadataOf returns what TandemQ keeps of a virtual host. RabbitMQ writes "undefined" for what is not set.
func metadataOf(v api.VHostSettings) api.VHostMetadata {
	set := func(texts ...string) string {
		return cmp.Or(slices.DeleteFunc(texts, func(text string) bool { return text == "undefined" })...)
	}
	metadata := api.VHostMetadata{
		Description: set(v.Description, v.Metadata.Description), Tags: v.Tags,
		DefaultQueueType: set(v.DefaultQueueType, v.Metadata.DefaultQueueType, classic),
	}
	if v.Name == "/" && metadata.Description == "Default virtual host" {
		metadata.Description = ""
	}
	return metadata
}
