// Work10 prints its share of the queue "tasks", over AMQP 1.0.
package main

import (
	"cmp"
	"context"
	"fmt"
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

	// The address declares the queue. With little credit, an idle worker gets the next task.
	tasks, err := session.NewReceiver(ctx, "/queue/tasks", &amqp.ReceiverOptions{Credit: 1})
	check(err)
	log.Print("waiting for tasks")

	for {
		task, err := tasks.Receive(ctx, nil)
		check(err)
		fmt.Printf("%s\n", task.GetData())
		check(tasks.AcceptMessage(ctx, task)) // only now: if this worker dies first, another gets the task
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
