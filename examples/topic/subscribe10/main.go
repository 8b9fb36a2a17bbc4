// Subscribe10 prints the events whose keys match a pattern, over AMQP 1.0.
package main

import (
	"cmp"
	"context"
	"fmt"
	"log"
	"net/url"
	"os"

	"github.com/Azure/go-amqp"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: subscribe10 PATTERN")
	}
	ctx := context.Background()
	conn, err := amqp.Dial(ctx, cmp.Or(os.Getenv("AMQP_URL"), "amqp://guest:guest@127.0.0.1:5672"), nil)
	check(err)
	defer conn.Close()
	session, err := conn.NewSession(ctx, nil)
	check(err)

	// The broker declares and binds a queue, and deletes it with the link.
	events, err := session.NewReceiver(ctx, "/exchanges/amq.topic/"+url.PathEscape(os.Args[1]), &amqp.ReceiverOptions{Credit: 100})
	check(err)
	log.Print("waiting for events")

	for {
		event, err := events.Receive(ctx, nil)
		check(err)
		fmt.Printf("%s: %s\n", event.Annotations["x-routing-key"], event.GetData())
		check(events.AcceptMessage(ctx, event))
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
