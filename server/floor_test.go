package server

import (
	"fmt"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	amqp091 "github.com/rabbitmq/amqp091-go"
)

func TestASmallDiskHoldsPublishersAndCanBeDrainedAfterAKill(t *testing.T) {
	t.Parallel()
	// With several queues, every table overlaps the others, so compactions are at their largest.
	const size, queues, window, checkEvery = 256 << 20, 16, 64, 64
	disk := smallDiskOver(vfs.NewCrashableMem(), size, checkEvery)
	s := startOn(t, disk)
	ch := declare(t, s)
	for n := range queues {
		_, err := ch.QueueDeclare(fmt.Sprint("q", n), true, false, false, false, nil)
		must(t, err)
	}

	// The alarm comes and goes as the store tidies up, and at last stays.
	confirms := ch.NotifyPublish(make(chan amqp091.Confirmation, window))
	slots := make(chan struct{}, window)
	defer close(slots)
	go func() {
		n := 0
		for range slots {
			if ch.Publish("", fmt.Sprint("q", n%queues), false, false, amqp091.Publishing{Body: noise(n), DeliveryMode: amqp091.Persistent}) != nil {
				return
			}
			n++
		}
	}()
	for range window {
		slots <- struct{}{}
	}
	confirmed := 0
	for held, ctx := false, timeout(t); !held; {
		select {
		case c := <-confirms:
			if !c.Ack {
				t.Fatalf("after %d messages the broker stopped with %v", confirmed, s.Close())
			}
			confirmed++
			slots <- struct{}{}
			ctx = timeout(t)
		case <-ctx.Done():
			t.Fatalf("publishers are held with only %d messages stored", confirmed)
		case <-time.After(time.Second):
			held = confirmed*len(noise(0)) > size/3
		}
	}

	after := smallDiskOver(disk.files.CrashClone(vfs.CrashCloneCfg{}), size, checkEvery)
	must(t, s.Close())
	ch = declare(t, startOn(t, after))
	for n := 0; ; n++ {
		d, found, err := ch.Get(fmt.Sprint("q", n%queues), true)
		must(t, err)
		if !found && n >= confirmed {
			break
		}
		if string(d.Body) != string(noise(n)) {
			t.Fatalf("message %d of %d is not what was published", n, confirmed)
		}
	}
	for ctx := timeout(t); after.used("/") > size/8; time.Sleep(50 * time.Millisecond) {
		if ctx.Err() != nil {
			t.Fatalf("%d bytes stay in use", after.used("/"))
		}
	}
}

func TestCachesAndTheDefaultLogFitASmallMachine(t *testing.T) {
	const small, large = 256 << 20, 1 << 40
	if bytes, extra := standaloneCache(large, large); bytes != maxCacheBytes || extra != maxExtraCacheBytes || replicaCache(large, large) != maxReplicaBytes {
		t.Errorf("a large machine has smaller caches than it may")
	}
	if got := max(replicaCache(small, large), replicaCache(large, small)); got > small/16 {
		t.Errorf("a small machine's replica caches %d bytes", got)
	}
	if byDefault, set := logSize(0, small), logSize(200<<20, small); byDefault != small/8 || set != 200<<20 {
		t.Errorf("a small disk's log has %d bytes by default, and %d when set to 200 MiB", byDefault, set)
	}
}
