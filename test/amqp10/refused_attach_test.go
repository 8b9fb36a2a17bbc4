package amqp10

import (
	"strings"
	"testing"

	amqp10 "github.com/Azure/go-amqp"

	"github.com/tandemq/tandemq/test/internal/cli"
	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestARefusedAttachLeavesNoQueueBehind(t *testing.T) {
	o := cli.NewOperator(t)
	o.Script(`
		user add $V
		permission set $V .* ^amq.durable ^amq.durable @
		queue declare old @`)
	conn := o.At.Dial10(t, &amqp10.ConnOptions{HostName: "vhost:" + o.VHost, SASLType: amqp10.SASLTypePlain(o.VHost, "s3cret")})
	ctx := harness.Context(t)
	session, err := conn.NewSession(ctx, nil)
	harness.Check(t, err)
	wantRefusal := func(_ any, err error) {
		t.Helper()
		if err == nil || !strings.Contains(err.Error(), "unauthorized-access") {
			t.Errorf("got %v, want a refusal", err)
		}
	}
	wantRefusal(session.NewSender(ctx, "new-target", nil))
	wantRefusal(session.NewReceiver(ctx, "/queue/new-source", nil))
	wantRefusal(session.NewReceiver(ctx, "old", nil))
	wantRefusal(session.NewReceiver(ctx, "/topic/key", &amqp10.ReceiverOptions{SourceDurability: amqp10.DurabilityUnsettledState}))
	o.Script(`
		queue list --columns name @ => NAME old
		queue list --columns name @ =/> new-
		queue list --columns name @ =/> amq.`)
}
