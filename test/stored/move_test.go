package stored

import (
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// moveExhibits are what a move from another broker, or to AMQP 1.0, stores.
func moveExhibits() map[string]exhibit {
	// It stays inside the broker, so no later run calls an address.
	const shovel = `{"value": {"src-uri": "amqp://", "src-queue": "shovel-from", "dest-uri": "amqp://", "dest-queue": "shovel-to"}}`
	return map[string]exhibit{
		"shovel": {func(s storedRig) {
			s.filled("shovel-from", nil)
			ch := s.filled("shovel-to", nil)
			s.Want(201, "PUT parameters/shovel/$V/mover", shovel)
			harness.AwaitConsumers(s.T, ch, "shovel-from", 1)
		}, func(s storedRig) {
			s.wantJSON("GET parameters/shovel/$V/mover", `{"value": {"src-queue": "shovel-from", "dest-queue": "shovel-to"}}`)
			ch := s.node.ConfirmChannel(s.T)
			s.put(ch, "shovel-from", "moved")
			s.takes(ch, "shovel-to", "moved")
		}},

		"0-9-1-logins": {func(s storedRig) {
			s.Want(201, "PUT vhosts/modern", `{"amqp091_logins": "refuse"}`)
		}, func(s storedRig) {
			s.wantJSON("GET vhosts/modern", `{"amqp091_logins": "refuse"}`)
			if conn, err := amqp091.Dial(s.node.URL() + "/modern"); err == nil {
				s.T.Errorf("a 0-9-1 client has logged in (%v)", conn.Close())
			}
		}},

		"sightings": {func(s storedRig) {
			conn, err := amqp091.DialConfig(s.node.URL(), amqp091.Config{Properties: amqp091.Table{"product": "till", "connection_name": "nightly"}})
			harness.Check(s.T, err)
			defer conn.Close()
			ch, err := conn.Channel()
			harness.Check(s.T, err)
			harness.Check(s.T, ch.Confirm(false))
			s.declareQueue(ch, "watched", nil)
			s.put(ch, "watched", "seen")
		}, func(s storedRig) {
			s.wantJSON("GET protocols/$V?verdict=all&name=watched",
				`{"items": [{"name": "watched", "publishers": [{"user": "guest", "library": "till", "connection_name": "nightly", "connected": false}]}]}`)
		}},
	}
}
