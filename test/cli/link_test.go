package cli

import (
	"fmt"
	"testing"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/cli"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/raw10"
)

func TestKeptLinks(t *testing.T) {
	o := cli.NewOperator(t)
	r := raw10.Dial(t, o.At)
	r.Greet(codec10.HeaderAMQP)
	r.Send(&codec10.Open{ContainerID: "pod", Hostname: "vhost:" + o.VHost})
	raw10.Expect[codec10.Open](r)
	r.Begin()
	r.Attach(raw10.Lasting(raw10.SenderAttach("/queue/q")))
	r.Detach(0, false)
	r.Attach(raw10.Lasting(raw10.ReceiverAttach("/queue/q")))
	r.HangUp()

	var links []api.KeptLink
	o.JSON("link list --user guest @", &links)
	harness.Equal(t, len(links), 2)
	o.Script(fmt.Sprintf(`
		link list @                        => %[1]d $V guest pod out sender /queue/q
		link delete %[1]d --yes @          => is deleted
		link delete %[1]d --yes @          =! no kept link %[1]d
		link list @                        => pod in receiver /queues/q
		link delete-user guest --yes @     => are deleted
		link list @                        =/> pod`, links[0].ID))
}
