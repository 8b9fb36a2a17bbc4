package operate

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/cmdline"
	"github.com/tandemq/tandemq/management/api"
)

const (
	// tableBodyBytes is how much of each body a table of stored messages shows, unless told.
	tableBodyBytes = 60
	// cancelBatch is the most ids that the API takes at once.
	cancelBatch = 500
)

func messageVerbs() []verb {
	moveFlags := func() []cli.Flag {
		return inVHost(
			text("selector", "only the messages that match the JMS `SELECTOR`"),
			&cli.Uint64Flag{Name: "limit", DefaultText: "no limit", Usage: "at most `N` messages"},
		)
	}
	return []verb{{
		use: "browse QUEUE", usage: "Show ready messages, without taking or reordering any", flags: pageFlags(),
		examples: "orders\norders --count 100 --json",
		run:      page("GET "+queuePath+"/messages", "arrived:arrived_at"),
	}, {
		use: "get QUEUE", usage: "Take messages, print them, and put them back as redelivered", examples: "orders\norders --count 10 --ack --json",
		flags: inVHost(
			&cli.UintFlag{Name: "count", Aliases: []string{"n"}, Value: 1, Usage: "take up to `N` messages"},
			cmdline.Switch("ack", "remove them instead"), cmdline.Switch("reject", "dead-letter or drop them instead"), yesFlag(),
		),
		run: get,
	}, {
		use: "move QUEUE DESTINATION", usage: "Move ready messages to another queue, each atomically", flags: moveFlags(),
		examples: `orders parked --selector "region = 'eu'"`,
		deed:     "move messages from queue {QUEUE} to {DESTINATION} in vhost {vhost}",
		run:      move("POST "+queuePath+"/move", "moved"),
	}, {
		use: "replay QUEUE", usage: "Return dead letters to the queues that they came from", flags: moveFlags(),
		examples: "dead-letters --limit 100",
		deed:     "replay the dead letters in queue {QUEUE} in vhost {vhost}",
		run:      move("POST "+queuePath+"/replay", "replayed"),
	}}
}

// delayedVerbs are for the queue or exchange that the argument holder names.
func delayedVerbs(holder, path, example string) []verb {
	where := strings.ToLower(holder) + " {" + holder + "}"
	return []verb{{
		use: "delayed " + holder, usage: "Show delayed messages, the first that is due first", examples: example, flags: pageFlags(),
		run: page("GET "+path+"/delayed", "due:due_at"),
	}, {
		use: "cancel " + holder + " [ID...]", usage: "Delete delayed messages", examples: example + " 1797843600000-7\n" + example + " --all",
		flags: inVHost(cmdline.Switch("all", "all of them, in place of ids"), yesFlag()),
		run: func(c *call) error {
			ids, requests := c.Args().Tail(), []api.CancelRequest{}
			which := count(len(ids), "delayed message")
			if c.Bool("all") == (len(ids) > 0) {
				return c.misuse("give either ids or --all")
			} else if c.Bool("all") {
				which, requests = "all delayed messages", append(requests, api.CancelRequest{All: true})
			}
			for batch := range slices.Chunk(ids, cancelBatch) {
				requests = append(requests, api.CancelRequest{IDs: batch})
			}
			if err := c.confirm("delete " + which + " of " + where + " in vhost {vhost}"); err != nil {
				return err
			}
			return c.cancel("POST "+path+"/delayed/cancel", requests, len(ids))
		},
	}}
}

func (c *call) cancel(route string, requests []api.CancelRequest, named int) error {
	var total api.Cancelled
	for _, request := range requests {
		c.progress.Show("cancelling")
		var step api.Cancelled
		if err := c.do(route, request, &step); err != nil {
			return err
		}
		total.Cancelled += step.Cancelled
	}
	if total.Cancelled < uint64(named) {
		return fmt.Errorf("cancelled %d of %s: the rest are not waiting", total.Cancelled, count(named, "message"))
	}
	return c.report(total, "cancelled %s", count(total.Cancelled, "message"))
}

func pageFlags() []cli.Flag {
	return inVHost(
		&cli.UintFlag{Name: "count", Aliases: []string{"n"}, Value: 20, Usage: "show up to `N` messages, at most 500"},
		text("cursor", "start at the message with this `ID`"),
		&cli.UintFlag{Name: "truncate", DefaultText: "60, or 50000 in JSON", Usage: "cut each body to `N` bytes"},
	)
}

// page is the action that prints a page of stored messages, with a column for a time.
func page(route, when string) action {
	return func(c *call) error {
		c.query.Set("count", c.String("count"))
		c.query.Set("cursor", c.String("cursor"))
		if c.IsSet("truncate") || !c.Bool("json") {
			c.query.Set("truncate", fmt.Sprint(cmp.Or(c.Uint("truncate"), tableBodyBytes)))
		}
		var answer struct {
			Items []document `json:"items"`
			Next  string     `json:"next"`
		}
		if err := c.do(route, nil, &answer); err != nil {
			return err
		}
		rows := tabulate(answer.Items, "id "+when+" exchange:amqp091.exchange key:amqp091.routing_key bytes:amqp091.payload_bytes body:amqp091.payload")
		markBase64(rows, answer.Items, "amqp091.payload_encoding")
		err := c.print(answer, rows)
		if answer.Next != "" && !c.Bool("json") {
			c.note("there are more: add --cursor %s", answer.Next)
		}
		return err
	}
}

// markBase64 labels the bodies, in the last column, that are not text.
func markBase64(rows [][]string, messages []document, encoding string) {
	for i, m := range messages {
		if row := rows[i+1]; cell(m, encoding) == api.AsBase64 {
			row[len(row)-1] = "base64:" + row[len(row)-1]
		}
	}
}

func get(c *call) (err error) {
	request := api.GetRequest{Count: api.Int(c.Uint("count")), AckMode: "ack_requeue_true", Encoding: "auto"}
	switch ack, reject := c.Bool("ack"), c.Bool("reject"); {
	case ack && reject:
		return c.misuse("give --ack or --reject, not both")
	case ack:
		request.AckMode = "ack_requeue_false"
	case reject:
		request.AckMode = "reject_requeue_false"
	}
	if c.Bool("ack") || c.Bool("reject") {
		err = c.confirm("remove up to " + count(uint64(request.Count), "message") + " from queue {QUEUE} in vhost {vhost}")
	}
	var messages []document
	if err == nil {
		err = c.do("POST "+queuePath+"/get", request, &messages)
	}
	if err != nil {
		return err
	}
	rows := tabulate(messages, "exchange key:routing_key redelivered properties body:payload")
	markBase64(rows, messages, "payload_encoding")
	return c.print(messages, rows)
}

func move(route, verb string) action {
	return func(c *call) error {
		request := api.MoveRequest{Destination: c.Args().Get(1), Selector: c.String("selector"), Limit: c.Uint64("limit"), Step: true}
		// The API reads both as "everything", which an unset shell variable must not ask for.
		if c.IsSet("selector") && strings.TrimSpace(request.Selector) == "" || c.IsSet("limit") && request.Limit == 0 {
			return c.misuse("--selector cannot be empty, and --limit cannot be 0")
		}
		var p api.MoveProgress
		for !p.Done {
			c.progress.Show("%s %d, skipped %d", verb, p.Moved, p.Skipped+p.Stranded)
			var step api.MoveProgress
			if err := c.do(route, request, &step); err != nil {
				if p.Moved > 0 {
					c.note("%s at least %s", verb, count(p.Moved, "message"))
				}
				return err
			}
			p, request.Cursor = step, step.Cursor
		}
		outcome := verb + " " + count(p.Moved, "message")
		if p.Skipped > 0 {
			outcome += fmt.Sprintf("; %d did not match", p.Skipped)
		}
		if p.Stranded > 0 {
			outcome += fmt.Sprintf("; %d had no queue to return to", p.Stranded)
		}
		return c.report(p, "%s", outcome)
	}
}

func routingVerbs() []verb {
	messageFlags := func(own ...cli.Flag) []cli.Flag {
		return inVHost(append(own, keyFlag(),
			repeated("header", "a header, as `KEY=VALUE`", "H"),
			repeated("property", "an AMQP 0-9-1 property such as priority, as `KEY=VALUE`"),
		)...)
	}
	return []verb{{
		use: "publish EXCHANGE [BODY]", usage: "Publish a persistent message, and fail unless it is routed",
		about:    "Without BODY, the message is standard input. The default exchange is amq.default.",
		examples: "events 'one pizza' --key eu.paid --header shop=12\namq.default --key orders --property content_type=text/csv < orders.csv",
		flags:    messageFlags(cmdline.Switch("transient", "do not ask that the message survive a restart")),
		run:      publish,
	}, {
		use: "explain EXCHANGE", usage: "Show which queues a message would reach, and through which bindings",
		examples: "events --key eu.paid --header shop=12", flags: messageFlags(), run: explain,
	}}
}

func (c *call) publishing() (api.Publishing, error) {
	properties, err := c.table(c.StringSlice("property"))
	headers, badHeader := c.table(c.StringSlice("header"))
	if err == nil && len(headers) > 0 {
		if properties["headers"] != nil {
			err = c.misuse("give --header or the property headers, not both")
		}
		properties["headers"] = headers
	}
	return api.Publishing{RoutingKey: c.String("key"), Properties: properties}, cmp.Or(err, badHeader)
}

func publish(c *call) error {
	m, err := c.publishing()
	body := []byte(c.value("BODY"))
	if err == nil && c.NArg() < 2 {
		body, err = c.readFile("-")
	}
	if err != nil {
		return err
	}
	if c.Bool("transient") {
		m.Properties["delivery_mode"] = 1
	} else if m.Properties["delivery_mode"] == nil {
		m.Properties["delivery_mode"] = 2
	}
	m.Payload = api.Payload{Payload: base64.StdEncoding.EncodeToString(body), Encoding: api.AsBase64}
	var answer api.Published
	if err := c.do("POST "+exchangePath+"/publish", m, &answer); err != nil {
		return err
	}
	if !answer.Routed {
		return errors.New(c.sentence("no queue took the message sent to exchange {EXCHANGE} with key {key}"))
	}
	return c.report(answer, "published")
}

func explain(c *call) error {
	m, err := c.publishing()
	if err != nil {
		return err
	}
	var e api.Explanation
	if err := c.do("POST "+exchangePath+"/explain", m, &e); err != nil {
		return err
	}
	rows := [][]string{{"The message would reach " + count(len(e.Queues), "queue") + "."}}
	for _, queue := range e.Queues {
		rows = append(rows, []string{"  " + queue})
	}
	for _, a := range e.Alternates {
		rows = append(rows, []string{fmt.Sprintf("Nothing matches at %q, so it goes to the alternate exchange %q.", a.Exchange, a.Alternate)})
	}
	for _, exchange := range e.DelayedAt {
		rows = append(rows, []string{"It would wait at " + strconv.Quote(exchange) + "."})
	}
	if e.Duplicate {
		rows = append(rows, []string{"An exchange would drop it as a duplicate."})
	}
	if len(e.Bindings) > 0 {
		rows = append(rows, nil, []string{"SOURCE", "DESTINATION", "KIND", "KEY", "ARGUMENTS"})
	}
	for _, b := range e.Bindings {
		rows = append(rows, []string{b.Source, b.Destination, b.DestinationType, b.RoutingKey, plain(document(b.Arguments))})
	}
	return c.print(e, rows)
}
