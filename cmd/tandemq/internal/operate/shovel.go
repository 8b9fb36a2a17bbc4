package operate

import (
	"cmp"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/management/api"
)

func shovelVerbs() []verb {
	const one = "shovels/vhost/{vhost}/{SHOVEL}"
	return []verb{{
		use: "list", aliases: []string{"status"}, usage: "List shovels, and how they are doing", examples: "\n--vhost shop", flags: anyVHost(listFlags()...),
		run: list("GET shovels shovels/{vhost}", "vhost name state node from:src_uri to:dest_uri forwarded reason"),
	}, {
		use: "show SHOVEL", usage: "Show a shovel's state and definition", examples: "orders", flags: inVHost(), run: show("GET " + one),
	}, {
		use: "declare SHOVEL [KEY=VALUE...]", aliases: []string{"create", "add", "set"}, usage: "Add or replace a shovel",
		about: "The keys are those of RabbitMQ's dynamic shovels, and the commonest have flags. A URI that is\n" +
			"not given is this broker's, in the shovel's virtual host. An address makes its end speak AMQP 1.0.",
		examples: "orders --src-uri amqp://app:secret@old.example.com --src-queue orders --dest-queue orders\n" +
			"drain --src-queue failed --dest-queue work src-delete-after=queue-length\n" +
			"bus --src-queue events --dest-uri amqps://app:secret@bus.example.com --dest-address /queues/events",
		flags: inVHost(slices.Concat(shovelEndFlags("src", "source"), shovelEndFlags("dest", "destination"))...),
		run:   send("PUT parameters/shovel/{vhost}/{SHOVEL}", "shovel {SHOVEL} is declared", shovelDefinition),
	}, {
		use: "restart SHOVEL", usage: "Make a shovel connect anew", examples: "orders", flags: inVHost(),
		run: change("DELETE "+one+"/restart", "shovel {SHOVEL} is restarted"),
	}, {
		use: "delete SHOVEL", usage: "Stop and delete a shovel", examples: "orders", flags: inVHost(),
		deed: "delete shovel {SHOVEL} in vhost {vhost}", run: change("DELETE "+one, "shovel {SHOVEL} is deleted"),
	}}
}

func shovelEndFlags(side, end string) []cli.Flag {
	return []cli.Flag{
		&cli.StringSliceFlag{
			Name: side + "-uri", EnvVars: []string{"TANDEMQ_SHOVEL_" + strings.ToUpper(side) + "_URI"},
			Usage: "the `URI` of the " + end + "'s broker; repeat it for each node",
		},
		text(side+"-protocol", "the `PROTOCOL` of the "+end+": amqp091, amqp10 or local"),
		text(side+"-queue", "the "+end+" `QUEUE`"),
		text(side+"-exchange", "the "+end+" `EXCHANGE`"),
		text(side+"-exchange-key", "the routing `KEY` at the "+end+" exchange"),
		text(side+"-address", "the AMQP 1.0 `ADDRESS` of the "+end),
	}
}

func shovelDefinition(c *call) (any, error) {
	value, err := c.table(c.Args().Tail())
	if err != nil { // which quotes the entry, and that may hold a password
		return nil, c.misuse("what follows SHOVEL must be KEY=VALUE or a JSON object")
	}
	for _, side := range []string{"src-", "dest-"} {
		for _, key := range []string{"uri", "protocol", "queue", "exchange", "exchange-key", "address"} {
			if !c.IsSet(side + key) {
				continue
			}
			if value[side+key] != nil {
				return nil, c.misuse("%s is given twice", side+key)
			}
			if key != "uri" {
				value[side+key] = c.String(side + key)
			} else if uris := c.StringSlice(side + key); len(uris) == 1 {
				value[side+key] = uris[0]
			} else {
				value[side+key] = uris
			}
		}
		if value[side+"uri"] == nil {
			value[side+"uri"] = api.LocalURI(c.value("vhost"))
		}
		if value[side+"address"] != nil {
			value[side+"protocol"] = cmp.Or(value[side+"protocol"], any("amqp10"))
		}
	}
	return document{"value": value}, nil
}
