package server

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	amqp091 "github.com/rabbitmq/amqp091-go"
)

// A smallDisk is in memory, and refuses writes while its files fill it.
type smallDisk struct {
	vfs.FS
	files *vfs.MemFS
	size  atomic.Int64
}

func newSmallDisk(size int64) *smallDisk { return smallDiskOver(vfs.NewMem(), size, 1) }

// smallDiskOver adds up the files, which is slow, before one in every so many writes.
func smallDiskOver(files *vfs.MemFS, size, every int64) *smallDisk {
	var writes atomic.Int64
	d := &smallDisk{files: files}
	d.size.Store(size)
	d.FS = errorfs.Wrap(d.files, errorfs.InjectorFunc(func(op errorfs.Op) error {
		isWrite := op.Kind == errorfs.OpFileWrite || op.Kind == errorfs.OpFileWriteAt
		if isWrite && writes.Add(1)%every == 0 && d.used("/") >= d.size.Load() {
			return &os.PathError{Op: "write", Path: op.Path, Err: syscall.ENOSPC}
		}
		return nil
	}))
	return d
}

func (d *smallDisk) used(path string) (size int64) {
	if info, err := d.files.Stat(path); err == nil && !info.IsDir() {
		return info.Size()
	}
	names, _ := d.files.List(path)
	for _, name := range names {
		size += d.used(d.files.PathJoin(path, name))
	}
	return size
}

func (d *smallDisk) GetDiskUsage(string) (vfs.DiskUsage, error) {
	size := d.size.Load()
	return vfs.DiskUsage{TotalBytes: uint64(size), AvailBytes: uint64(max(0, size-d.used("/")))}, nil
}

// noise is the nth of a run of bodies that do not compress.
func noise(n int) []byte {
	body := make([]byte, 64<<10)
	_, _ = rand.NewChaCha8([32]byte{byte(n), byte(n >> 8)}).Read(body)
	return body
}

// fill publishes until a message is not confirmed or stop has a value, and counts the confirmed.
func fill(t *testing.T, ch *amqp091.Channel, stop <-chan amqp091.Blocking) (confirmed int) {
	t.Helper()
	for ctx := timeout(t); ; confirmed++ {
		confirm, err := ch.PublishWithDeferredConfirm("", queue, false, false, amqp091.Publishing{Body: noise(confirmed), DeliveryMode: amqp091.Persistent})
		if err != nil {
			return confirmed
		}
		select {
		case <-confirm.Done():
			if !confirm.Acked() {
				return confirmed
			}
		case <-stop:
			return confirmed
		case <-ctx.Done():
			t.Fatalf("the broker neither confirms nor refuses message %d", confirmed)
		}
	}
}

// drain takes up to count messages, which must be whole and in order, and counts them.
func drain(t *testing.T, ch *amqp091.Channel, count int) int {
	t.Helper()
	for n := range count {
		d, found, err := ch.Get(queue, true)
		if err != nil || !found {
			return n
		}
		if !bytes.Equal(d.Body, noise(n)) {
			t.Fatalf("message %d is not what was published", n)
		}
	}
	return count
}

func await[T any](t *testing.T, what string, c <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-c:
	case <-timeout(t).Done():
		t.Fatalf("waited in vain for %s", what)
	}
	return value
}

func TestDrainingABacklogLiftsTheDiskAlarm(t *testing.T) {
	t.Parallel()
	for _, room := range []int64{6 << 20, 30 << 20, 80 << 20} {
		t.Run(fmt.Sprint(room>>20, "MiB"), func(t *testing.T) {
			const floor = 100 << 20
			s, err := start(Config{DataDir: "/data", Limits: Limits{DiskFree: floor}}, newSmallDisk(floor+room))
			must(t, err)
			defer s.Close()
			consumer := declare(t, s)
			conn, err := amqp091.Dial(s.URL())
			must(t, err)
			blockings := conn.NotifyBlocked(make(chan amqp091.Blocking, 8))
			ch, err := conn.Channel()
			must(t, err)
			must(t, ch.Confirm(false))
			confirmed := fill(t, ch, blockings)
			if got := drain(t, consumer, confirmed); got != confirmed {
				t.Fatalf("got %d of %d messages during the alarm", got, confirmed)
			}
			if await(t, "connection.unblocked", blockings).Active {
				t.Fatal("blocked twice")
			}
			must(t, conn.Close())
		})
	}
}

func TestDrainingABacklogFreesItsRoom(t *testing.T) {
	t.Parallel()
	const count = 500
	disk := newSmallDisk(1 << 40)
	ch := declare(t, startOn(t, disk))
	for n := range count {
		publish(t, ch, string(noise(n)))
	}
	if got := drain(t, ch, count); got != count {
		t.Fatalf("got %d of %d messages", got, count)
	}
	for ctx := timeout(t); disk.used("/") > 1<<20; time.Sleep(50 * time.Millisecond) {
		if ctx.Err() != nil {
			t.Fatalf("%d bytes stay in use", disk.used("/"))
		}
	}
}

func TestFullDiskLosesNothingConfirmed(t *testing.T) {
	t.Parallel()
	// Each size fills up at another step: a log write, a flush or a compaction.
	for _, size := range []int64{1 << 20, 5 << 20, 19 << 20, 45 << 20} {
		t.Run(fmt.Sprint(size>>20, "MiB"), func(t *testing.T) {
			disk := newSmallDisk(size)
			s := startOn(t, disk.FS) // which does not tell its free space, so no alarm warns
			confirmed := fill(t, declare(t, s), nil)
			await(t, "the broker to stop", s.Done())
			if err := s.Err(); !strings.Contains(fmt.Sprint(err), "no space left") {
				t.Errorf("stopped with %v", err)
			}

			disk.size.Store(0)
			refusal := make(chan error)
			go func() {
				_, err := start(Config{DataDir: "/var/lib/tandemq"}, disk.FS)
				refusal <- err
			}()
			if err := await(t, "a start on a full disk to fail", refusal); !strings.Contains(fmt.Sprint(err), "no space left") {
				t.Fatalf("a start on a full disk: got %v", err)
			}

			disk.size.Store(1 << 30)
			if got := drain(t, declare(t, startOn(t, disk)), confirmed); got != confirmed || got == 0 {
				t.Errorf("got %d of %d confirmed messages", got, confirmed)
			}
		})
	}
}

func TestDamagedFileIsNamedAndNotServed(t *testing.T) {
	t.Parallel()
	const count = 40
	config := Config{DataDir: t.TempDir()}
	s := mustStart(t, config)
	for n, ch := 0, declare(t, s); n < count; n++ {
		publish(t, ch, string(noise(n)))
	}
	must(t, s.Close())
	damaged := damage(t, config.DataDir, noise(count - 10)[1000:1032])

	s, err := Start(config)
	if err == nil {
		if got := drain(t, declare(t, s), count); got == count {
			t.Fatal("the damaged message was delivered")
		}
		await(t, "the broker to stop", s.Done())
		err = s.Err()
	}
	if !strings.Contains(fmt.Sprint(err), damaged+" is damaged") {
		t.Errorf("got %v, want an error that names %s", err, damaged)
	}
}

// damage flips a bit in the table that holds some bytes, and returns its path.
func damage(t *testing.T, dir string, part []byte) string {
	paths, _ := filepath.Glob(filepath.Join(dir, "*", "state", "*.sst"))
	for _, path := range paths {
		content, err := os.ReadFile(path)
		must(t, err)
		if at := bytes.Index(content, part); at >= 0 {
			content[at] ^= 1
			must(t, os.WriteFile(path, content, 0o600))
			return path
		}
	}
	t.Fatalf("none of %v holds the message", paths)
	return ""
}
