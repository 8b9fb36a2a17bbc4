// Reply091 answers each request in the queue "uppercase", over AMQP 0-9-1.
package main

import (
	"bytes"
	"cmp"
	"log"
	"os"

	amqp "github.com/rabbitmq/amqp091-go"
)

func main() {
	conn, err := amqp.Dial(cmp.Or(os.Getenv("AMQP_URL"), "amqp://guest:guest@127.0.0.1:5672"))
	check(err)
	defer conn.Close()
	ch, err := conn.Channel()
	check(err)

	_, err = ch.QueueDeclare("uppercase", true, false, false, false, nil) // durable
	check(err)
	check(ch.Confirm(false))
	check(ch.Qos(10, 0, false))
	requests, err := ch.Consume("uppercase", "", false, false, false, false, nil)
	check(err)
	log.Print("waiting for requests")

	for request := range requests {
		if request.ReplyTo == "" {
			check(request.Reject(false))
			continue
		}
		confirm, err := ch.PublishWithDeferredConfirm("", request.ReplyTo, false, false,
			amqp.Publishing{CorrelationId: request.CorrelationId, Body: bytes.ToUpper(request.Body)})
		check(err)
		if confirm.Wait() {
			check(request.Ack(false))
		} else {
			log.Print("the broker did not take a reply")
			check(request.Reject(false))
		}
	}
	log.Fatal("the broker ended the consumer or the connection")
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
