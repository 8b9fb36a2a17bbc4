// Subscribe091 prints the events whose keys match a pattern, over AMQP 0-9-1.
package main

import (
	"cmp"
	"fmt"
	"log"
	"os"

	amqp "github.com/rabbitmq/amqp091-go"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: subscribe091 PATTERN")
	}
	conn, err := amqp.Dial(cmp.Or(os.Getenv("AMQP_URL"), "amqp://guest:guest@127.0.0.1:5672"))
	check(err)
	defer conn.Close()
	ch, err := conn.Channel()
	check(err)

	// The broker names an exclusive queue, and deletes it with the connection.
	queue, err := ch.QueueDeclare("", false, false, true, false, nil)
	check(err)
	check(ch.QueueBind(queue.Name, os.Args[1], "amq.topic", false, nil))
	check(ch.Qos(100, 0, false))
	events, err := ch.Consume(queue.Name, "", false, false, false, false, nil)
	check(err)
	log.Print("waiting for events")

	for event := range events {
		fmt.Printf("%s: %s\n", event.RoutingKey, event.Body)
		check(event.Ack(false))
	}
	log.Fatal("the broker ended the consumer or the connection")
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
