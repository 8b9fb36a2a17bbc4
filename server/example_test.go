package server_test

import (
	"context"
	"fmt"
	"log"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/server"
)

// A message goes in over AMQP 0-9-1, and comes out over AMQP 1.0.
func Example() {
	broker, err := server.Start(server.Config{InMemory: true})
	check(err)
	defer broker.Close()

	publisher, err := amqp091.Dial(broker.URL())
	check(err)
	defer publisher.Close()
	channel, err := publisher.Channel()
	check(err)
	_, err = channel.QueueDeclare("greetings", true, false, false, false, nil)
	check(err)
	check(channel.Publish("", "greetings", false, false, amqp091.Publishing{Body: []byte("hello")}))

	ctx := context.Background()
	consumer, err := amqp10.Dial(ctx, broker.URL(), nil)
	check(err)
	defer consumer.Close()
	session, err := consumer.NewSession(ctx, nil)
	check(err)
	receiver, err := session.NewReceiver(ctx, "/queues/greetings", nil)
	check(err)
	message, err := receiver.Receive(ctx, nil)
	check(err)
	check(receiver.AcceptMessage(ctx, message))

	fmt.Printf("%s\n", message.GetData())
	// Output: hello
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
