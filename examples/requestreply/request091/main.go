// Request091 sends a text to the queue "uppercase" and prints the reply, over AMQP 0-9-1.
package main

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"log"
	"os"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: request091 TEXT")
	}
	conn, err := amqp.Dial(cmp.Or(os.Getenv("AMQP_URL"), "amqp://guest:guest@127.0.0.1:5672"))
	check(err)
	defer conn.Close()
	ch, err := conn.Channel()
	check(err)

	queue, err := ch.QueueDeclare("", false, false, true, false, nil) // exclusive, for the reply
	check(err)
	replies, err := ch.Consume(queue.Name, "", true, false, false, false, nil)
	check(err)
	returned := ch.NotifyReturn(make(chan amqp.Return, 1))

	// The reply stands in for a confirm.
	id := rand.Text()
	check(ch.Publish("", "uppercase", true, false, amqp.Publishing{ReplyTo: queue.Name, CorrelationId: id, Body: []byte(os.Args[1])}))

	select {
	case reply := <-replies:
		if reply.CorrelationId != id {
			log.Fatal("the connection ended, or the reply is to another request")
		}
		fmt.Printf("%s\n", reply.Body)
	case <-returned:
		log.Fatal(`the request did not reach the queue "uppercase"`)
	case <-time.After(10 * time.Second):
		log.Fatal("no reply within 10 s")
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
