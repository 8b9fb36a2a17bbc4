// Publish091 sends an event to whoever subscribes to its key, over AMQP 0-9-1.
package main

import (
	"cmp"
	"log"
	"os"

	amqp "github.com/rabbitmq/amqp091-go"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: publish091 KEY TEXT")
	}
	conn, err := amqp.Dial(cmp.Or(os.Getenv("AMQP_URL"), "amqp://guest:guest@127.0.0.1:5672"))
	check(err)
	defer conn.Close()
	ch, err := conn.Channel()
	check(err)

	// The broker also confirms an event that has no subscriber.
	check(ch.Confirm(false))
	confirm, err := ch.PublishWithDeferredConfirm("amq.topic", os.Args[1], false, false, amqp.Publishing{Body: []byte(os.Args[2])})
	check(err)
	if !confirm.Wait() {
		log.Fatal("the broker did not take the event")
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
