package cluster

import (
	"context"
	"io"

	"github.com/tandemq/tandemq/cluster/internal/replica"
)

// Export writes an image of the state, with all that any node has confirmed.
func (n *Node) Export(w io.Writer) error {
	if err := n.await(context.Background(), replica.Commands); err != nil {
		return err
	}
	if err := n.dir.replica.Flush(); err != nil {
		return err
	}
	return n.dir.replica.Export(w)
}
