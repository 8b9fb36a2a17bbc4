// Work091 prints its share of the queue "tasks", over AMQP 0-9-1.
package main

import (
	"cmp"
	"fmt"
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

	_, err = ch.QueueDeclare("tasks", true, false, false, false, nil) // durable
	check(err)
	check(ch.Qos(1, 0, false)) // one at a time, so that an idle worker gets the next
	tasks, err := ch.Consume("tasks", "", false, false, false, false, nil)
	check(err)
	log.Print("waiting for tasks")

	for task := range tasks {
		fmt.Printf("%s\n", task.Body)
		check(task.Ack(false)) // only now: if this worker dies first, another gets the task
	}
	log.Fatal("the broker ended the consumer or the connection")
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
