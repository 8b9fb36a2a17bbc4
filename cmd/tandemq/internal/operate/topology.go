package operate

import (
	"bytes"
	"errors"
	"net/url"
	"slices"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/cmdline"
	"github.com/tandemq/tandemq/management/api"
)

const (
	queuePath      = "queues/{vhost}/{QUEUE}"
	exchangePath   = "exchanges/{vhost}/{EXCHANGE}"
	bindingColumns = "source destination kind:destination_type key:routing_key arguments"
)

func queueVerbs() []verb {
	return slices.Concat([]verb{{
		use: "list", usage: "List queues", flags: anyVHost(listFlags()...),
		examples: "--sort messages --reverse\n--match '^orders' --columns name,message_bytes",
		run: list("GET queues queues/{vhost}",
			"vhost name type durable ready:messages_ready unacked:messages_unacknowledged delayed:messages_delayed consumers policy"),
	}, {
		use: "show QUEUE", usage: "Show a queue", examples: "orders", flags: inVHost(), run: show("GET " + queuePath),
	}, {
		use: "declare QUEUE", aliases: []string{"create", "add"}, usage: "Declare a durable queue",
		examples: "orders --type quorum --arg x-max-length=10000",
		flags: inVHost(
			text("type", "the `TYPE`: classic, quorum or stream"), argFlag(),
			cmdline.Switch("transient", "do not keep it over a restart"),
			cmdline.Switch("auto-delete", "delete it when its last consumer leaves"),
		),
		run: send("PUT "+queuePath, "queue {QUEUE} is declared", func(c *call) (any, error) {
			arguments, err := c.table(c.StringSlice("arg"))
			if named, twice := arguments["x-queue-type"]; twice && c.IsSet("type") && named != c.String("type") {
				err = c.misuse("--type and x-queue-type differ")
			}
			return api.QueueSettings{
				Type: c.String("type"), Durable: api.Bool(!c.Bool("transient")), AutoDelete: api.Bool(c.Bool("auto-delete")), Arguments: arguments,
			}, err
		}),
	}, {
		use: "delete QUEUE", usage: "Delete a queue and its messages", examples: "orders --if-empty",
		flags: inVHost(cmdline.Switch("if-empty", "only if it has no messages"), cmdline.Switch("if-unused", "only if it has no consumers")),
		deed:  "delete queue {QUEUE} in vhost {vhost}, with its messages",
		run:   change("DELETE "+queuePath, "queue {QUEUE} is deleted", "if-empty", "if-unused"),
	}, {
		use: "purge QUEUE", usage: "Delete a queue's ready messages", examples: "orders --yes", flags: inVHost(),
		deed: "delete the ready messages of queue {QUEUE} in vhost {vhost}",
		run:  change("DELETE "+queuePath+"/contents", "queue {QUEUE} is purged"),
	}, {
		use: "bindings QUEUE", usage: "List the bindings that lead to a queue", examples: "orders", flags: inVHost(),
		run: list("GET "+queuePath+"/bindings", bindingColumns),
	}}, messageVerbs(), delayedVerbs("QUEUE", queuePath, "orders"))
}

func exchangeVerbs() []verb {
	return slices.Concat([]verb{{
		use: "list", usage: "List exchanges", examples: "--vhost shop", flags: anyVHost(listFlags()...),
		run: list("GET exchanges exchanges/{vhost}", "vhost name type durable internal bindings delayed:messages_delayed policy"),
	}, {
		use: "show EXCHANGE", usage: "Show an exchange", examples: "events", flags: inVHost(), run: show("GET " + exchangePath),
	}, {
		use: "declare EXCHANGE", aliases: []string{"create", "add"}, usage: "Declare a durable exchange",
		examples: "events --type topic\nlater --type x-delayed-message --arg x-delayed-type=direct",
		flags: inVHost(
			textOr("type", "direct", "the `TYPE`, such as fanout, topic or headers"), argFlag(),
			cmdline.Switch("transient", "do not keep it over a restart"),
			cmdline.Switch("auto-delete", "delete it when its last binding goes"),
			cmdline.Switch("internal", "let only other exchanges publish to it"),
		),
		run: send("PUT "+exchangePath, "exchange {EXCHANGE} is declared", func(c *call) (any, error) {
			arguments, err := c.table(c.StringSlice("arg"))
			return api.ExchangeSettings{
				Type: c.String("type"), Durable: api.Bool(!c.Bool("transient")), AutoDelete: api.Bool(c.Bool("auto-delete")),
				Internal: api.Bool(c.Bool("internal")), Arguments: arguments,
			}, err
		}),
	}, {
		use: "delete EXCHANGE", usage: "Delete an exchange", examples: "events",
		flags: inVHost(cmdline.Switch("if-unused", "only if no binding leads from it")),
		deed:  "delete exchange {EXCHANGE} in vhost {vhost}, with its bindings and delayed messages",
		run:   change("DELETE "+exchangePath, "exchange {EXCHANGE} is deleted", "if-unused"),
	}, {
		use: "bindings EXCHANGE", usage: "List the bindings that lead from an exchange", examples: "events", flags: inVHost(),
		run: list("GET "+exchangePath+"/bindings/source", bindingColumns),
	}}, routingVerbs(), delayedVerbs("EXCHANGE", exchangePath, "later"))
}

func bindingVerbs() []verb {
	return []verb{{
		use: "list", usage: "List bindings", examples: "--vhost shop", flags: anyVHost(),
		run: list("GET bindings bindings/{vhost}", "vhost "+bindingColumns),
	}, {
		use: "declare EXCHANGE DESTINATION", aliases: []string{"create", "add"}, usage: "Bind a queue or an exchange to an exchange",
		examples: "events orders --key 'eu.#'\namq.headers orders --arg x-match=any --arg region=eu",
		flags:    inVHost(keyFlag(), argFlag(), cmdline.Switch("to-exchange", "the destination is an exchange")),
		run: func(c *call) error {
			path, binding, err := c.binding()
			if err != nil {
				return err
			}
			return c.apply("POST "+path, binding, "{DESTINATION} is bound to {EXCHANGE} with key {key}")
		},
	}, {
		use: "delete EXCHANGE DESTINATION", usage: "Delete the binding with exactly this key and these arguments",
		examples: "events orders --key 'eu.#'",
		flags:    inVHost(keyFlag(), argFlag(), cmdline.Switch("to-exchange", "the destination is an exchange")),
		deed:     "unbind {DESTINATION} from {EXCHANGE} in vhost {vhost}",
		run:      unbind,
	}}
}

func (c *call) binding() (path string, b api.Binding, err error) {
	path = "bindings/{vhost}/e/{EXCHANGE}/q/{DESTINATION}"
	if c.Bool("to-exchange") {
		path = "bindings/{vhost}/e/{EXCHANGE}/e/{DESTINATION}"
	}
	b.RoutingKey = c.String("key")
	b.Arguments, err = c.table(c.StringSlice("arg"))
	return path, b, err
}

func unbind(c *call) error {
	path, want, err := c.binding()
	if err != nil {
		return err
	}
	var bindings []api.Binding
	if err := c.do("GET "+path, nil, &bindings); err != nil {
		return err
	}
	for _, b := range bindings {
		if b.RoutingKey == want.RoutingKey && bytes.Equal(marshal(b.Arguments, ""), marshal(want.Arguments, "")) {
			return c.apply("DELETE "+path+"/"+url.PathEscape(b.PropertiesKey), nil, "{DESTINATION} is unbound from {EXCHANGE}")
		}
	}
	return errors.New(c.sentence(`no binding from {EXCHANGE} to {DESTINATION} has the key {key} and these arguments: see "tandemq binding list"`))
}
