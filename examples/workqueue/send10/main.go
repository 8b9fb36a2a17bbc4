// Send10 puts each argument in the queue "tasks", over AMQP 1.0.
package main

import (
	"cmp"
	"context"
	"log"
	"os"

	"github.com/Azure/go-amqp"
)

func main() {
	if len(os.Args) < 2 {
		log.Fatal("usage: send10 TASK...")
	}
	ctx := context.Background()
	conn, err := amqp.Dial(ctx, cmp.Or(os.Getenv("AMQP_URL"), "amqp://guest:guest@127.0.0.1:5672"), nil)
	check(err)
	defer conn.Close()
	session, err := conn.NewSession(ctx, nil)
	check(err)

	sender, err := session.NewSender(ctx, "/queue/tasks", nil) // declares it, durable
	check(err)

	for _, task := range os.Args[1:] {
		m := amqp.NewMessage([]byte(task))
		m.Header = &amqp.MessageHeader{Durable: true, Priority: 4} // the standard's default priority
		receipt, err := sender.SendWithReceipt(ctx, m, nil)
		check(err)
		outcome, err := receipt.Wait(ctx)
		check(err)
		if _, stored := outcome.(*amqp.StateAccepted); !stored {
			log.Fatalf("the broker did not take %q: %v", task, outcome)
		}
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
