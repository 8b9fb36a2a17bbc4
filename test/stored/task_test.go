package stored

import (
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"strings"

	"github.com/tandemq/tandemq/cluster"
	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/protocol/bridge"
	"github.com/tandemq/tandemq/storage"
	"github.com/tandemq/tandemq/test/internal/harness"
)

// No kill can be timed to the milliseconds for which these records exist. So the
// exhibit applies its commands straight to the store of a node that has stopped.
func taskExhibit() exhibit {
	const messages, links = 1500, 600
	return exhibit{func(s storedRig) {
		s.Declare("requeued", nil)
		s.PublishNumbers("requeued", 0, messages)
		s.node.Stop(s.T)
		st, err := storage.Open(storage.Options{Dir: filepath.Join(cluster.GroupDir(s.node.DataDir), "state"), Replicated: true})
		harness.Check(s.T, err)
		m := broker.Load(st, bridge.Inspect)
		apply := func(conn command.ConnID, commands ...command.Command) {
			m.Apply(0, command.Batch{Conn: conn, Commands: commands}, nil)
		}
		apply(0, &command.NodeUp{Node: s.node.ID})
		conn, on := m.Incarnation(s.node.ID).Conn(1), command.On{Channel: 1}
		apply(conn, &command.OpenConnection{VHost: "/", User: "guest"}, &command.OpenChannel{Channel: 1})
		for range messages {
			apply(conn, &command.Get{On: on, Queue: "requeued"})
		}
		for i := range links {
			link := command.On{Channel: command.ChannelID(2 + i)}
			apply(conn, &command.OpenChannel{Channel: link.Channel},
				&command.Attach{On: link, Name: fmt.Sprint(i), Recoverable: true, Durable: true, Expiry: command.ExpireNever},
				&command.CloseChannel{On: link, Suspend: true})
		}
		apply(0, &command.DeleteLinks{User: "guest"})
		apply(conn, &command.Settle{On: on, Last: math.MaxUint64, Outcome: command.Nack})
		m.Save()
		harness.Check(s.T, errors.Join(st.Sync(), st.Flush(), st.Close()))
	}, func(s storedRig) {
		s.AwaitNumbers("requeued", messages)
		harness.Eventually(s.T, "the end of the kept links", func() bool { return strings.TrimSpace(s.Want(200, "GET kept-links", nil)) == "[]" })
	}}
}
