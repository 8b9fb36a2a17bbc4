package main

import (
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/client"
	"github.com/tandemq/tandemq/cmd/tandemq/internal/cmdline"
)

func amqpURLFlag() cli.Flag {
	return cmdline.URLFlag("amqp://guest:guest@"+defaultListen, "the `URL` of the broker's AMQP port; a path names the virtual host")
}

func protocolFlag() cli.Flag {
	return &cli.StringFlag{Name: "protocol", Aliases: []string{"p"}, Value: "0-9-1", Usage: "speak AMQP `VERSION`: 0-9-1 or 1.0"}
}

// clientFlags are those that publish and consume share, and then the command's own.
func clientFlags(own ...cli.Flag) []cli.Flag {
	return slices.Concat([]cli.Flag{
		amqpURLFlag(),
		protocolFlag(),
		&cli.StringFlag{Name: "queue", Aliases: []string{"q"}, Usage: "use the queue `NAME`, which is declared durable if it is missing"},
		&cli.StringFlag{Name: "exchange", Aliases: []string{"e"}, Usage: "use the exchange `NAME`, which must exist"},
		&cli.StringFlag{Name: "key", Aliases: []string{"k", "routing-key"}, Usage: "the routing or binding `KEY` for --exchange"},
	}, own)
}

// connect checks the clientFlags, and dials the broker.
func connect(c *cli.Context) (client.Client, error) {
	place := client.Place{Queue: c.String("queue"), Exchange: c.String("exchange"), Key: c.String("key")}
	if (place.Queue == "") == (place.Exchange == "") {
		return nil, cmdline.Errorf(c, "give either --queue or --exchange")
	}
	if place.Queue != "" && c.IsSet("key") {
		return nil, cmdline.Errorf(c, "--key goes with --exchange, not with --queue")
	}
	url, err := cmdline.URL(c, "amqp")
	if err != nil {
		return nil, err
	}
	protocol, err := protocolOf(c, "protocol")
	if err != nil {
		return nil, err
	}
	return client.Dial(c.Context, protocol, url, place)
}

func protocolOf(c *cli.Context, flag string) (client.Protocol, error) {
	switch version := c.String(flag); version {
	case "0-9-1", "0.9.1", "091", "amqp091":
		return client.AMQP091, nil
	case "1.0", "1-0", "10", "amqp10":
		return client.AMQP10, nil
	default:
		return 0, cmdline.Errorf(c, "--%s is %q, and must be 0-9-1 or 1.0", flag, version)
	}
}
