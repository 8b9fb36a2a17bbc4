// Send091 puts each argument in the queue "tasks", over AMQP 0-9-1.
package main

import (
	"cmp"
	"log"
	"os"

	amqp "github.com/rabbitmq/amqp091-go"
)

func main() {
	if len(os.Args) < 2 {
		log.Fatal("usage: send091 TASK...")
	}
	conn, err := amqp.Dial(cmp.Or(os.Getenv("AMQP_URL"), "amqp://guest:guest@127.0.0.1:5672"))
	check(err)
	defer conn.Close()
	ch, err := conn.Channel()
	check(err)

	_, err = ch.QueueDeclare("tasks", true, false, false, false, nil) // durable
	check(err)
	check(ch.Confirm(false))
	returned := ch.NotifyReturn(make(chan amqp.Return, 1))

	for _, task := range os.Args[1:] {
		// Mandatory: if the queue has gone, the task comes back before its confirm.
		confirm, err := ch.PublishWithDeferredConfirm("", "tasks", true, false,
			amqp.Publishing{DeliveryMode: amqp.Persistent, Body: []byte(task)})
		check(err)
		if !confirm.Wait() || len(returned) > 0 {
			log.Fatalf("the broker did not take %q", task)
		}
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
