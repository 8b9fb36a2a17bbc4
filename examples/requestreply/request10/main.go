// Request10 sends a text to the queue "uppercase" and prints the reply, over AMQP 1.0.
package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/Azure/go-amqp"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: request10 TEXT")
	}
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	conn, err := amqp.Dial(ctx, cmp.Or(os.Getenv("AMQP_URL"), "amqp://guest:guest@127.0.0.1:5672"), nil)
	check(err)
	defer conn.Close()
	session, err := conn.NewSession(ctx, nil)
	check(err)

	replies, err := session.NewReceiver(ctx, "", &amqp.ReceiverOptions{DynamicAddress: true}) // a queue for the reply
	check(err)
	sender, err := session.NewSender(ctx, "/queues/uppercase", nil)
	check(err)

	id := rand.Text()
	request := amqp.NewMessage([]byte(os.Args[1]))
	request.Properties = &amqp.MessageProperties{ReplyTo: new(replies.Address()), CorrelationID: id}
	check(sender.Send(ctx, request, nil))

	reply, err := replies.Receive(ctx, nil)
	check(err)
	check(replies.AcceptMessage(ctx, reply))
	if reply.Properties == nil || reply.Properties.CorrelationID != id {
		log.Fatal("the reply is to another request")
	}
	fmt.Printf("%s\n", reply.GetData())
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
