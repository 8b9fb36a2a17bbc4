// Reply10 answers each request in the queue "uppercase", over AMQP 1.0.
package main

import (
	"bytes"
	"cmp"
	"context"
	"log"
	"os"

	"github.com/Azure/go-amqp"
)

func main() {
	ctx := context.Background()
	conn, err := amqp.Dial(ctx, cmp.Or(os.Getenv("AMQP_URL"), "amqp://guest:guest@127.0.0.1:5672"), nil)
	check(err)
	defer conn.Close()
	session, err := conn.NewSession(ctx, nil)
	check(err)

	requests, err := session.NewReceiver(ctx, "/queue/uppercase", &amqp.ReceiverOptions{Credit: 10}) // declares it, durable
	check(err)
	sender, err := session.NewSender(ctx, "", nil) // without an address: each reply has its own
	check(err)
	log.Print("waiting for requests")

	for {
		request, err := requests.Receive(ctx, nil)
		check(err)
		if request.Properties == nil || request.Properties.ReplyTo == nil {
			check(requests.RejectMessage(ctx, request, nil))
			continue
		}
		reply := amqp.NewMessage(bytes.ToUpper(request.GetData()))
		reply.Properties = &amqp.MessageProperties{To: request.Properties.ReplyTo, CorrelationID: request.Properties.CorrelationID}
		if err := sender.Send(ctx, reply, nil); err == nil {
			check(requests.AcceptMessage(ctx, request))
		} else {
			log.Print("the broker did not take a reply: ", err)
			check(requests.RejectMessage(ctx, request, nil))
		}
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
