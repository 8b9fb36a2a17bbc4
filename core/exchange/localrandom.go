package exchange

import (
	"fmt"

	"github.com/tandemq/tandemq/core/message"
)

// localRandom matches every binding. The caller, which knows where the consumers
// are, keeps one.
type localRandom[D any] struct {
	fanout[D]
}

func (x *localRandom[D]) Check(key string, _ message.Table) error {
	if key != "" {
		return fmt.Errorf("%s '%s' key not permitted", "Non empty binding", key)
	}
	return nil
}
