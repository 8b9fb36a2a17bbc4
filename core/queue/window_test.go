package queue

import (
	"strconv"
	"testing"

	"github.com/tandemq/tandemq/core/dedup"
	"github.com/tandemq/tandemq/core/level"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

func TestKeysOfDepartedMessagesGo(t *testing.T) {
	for _, size := range []int{1500, 15_000} {
		for _, backlog := range []int{1, size} {
			q := newLoneQueue(t, level.Second, message.Field{Name: dedup.Name, Value: true})
			q.publish("held", 0)
			q.take(1, nil)
			for i := range size {
				q.publish(strconv.Itoa(i), 0)
				if (i+1)%backlog == 0 {
					for _, h := range q.takeAll(2, nil) {
						q.Remove(&h)
					}
				}
			}
			if keys := q.countRecords(store.Seen); keys > spareKeys+2 {
				t.Errorf("%d keys are left of %d messages", keys, size)
			}
			if !q.IsDuplicate(&message.Message{Data: []byte("held")}) {
				t.Error("the held message's key has gone")
			}
		}
	}
}
