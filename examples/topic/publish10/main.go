// Publish10 sends an event to whoever subscribes to its key, over AMQP 1.0.
package main

import (
	"cmp"
	"context"
	"log"
	"net/url"
	"os"

	"github.com/Azure/go-amqp"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: publish10 KEY TEXT")
	}
	ctx := context.Background()
	conn, err := amqp.Dial(ctx, cmp.Or(os.Getenv("AMQP_URL"), "amqp://guest:guest@127.0.0.1:5672"), nil)
	check(err)
	defer conn.Close()
	session, err := conn.NewSession(ctx, nil)
	check(err)

	sender, err := session.NewSender(ctx, "/exchanges/amq.topic/"+url.PathEscape(os.Args[1]), nil)
	check(err)
	// Send waits for the outcome. An event that has no subscriber is released, which is no error.
	check(sender.Send(ctx, amqp.NewMessage([]byte(os.Args[2])), nil))
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
