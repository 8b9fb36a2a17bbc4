// Package resource watches a node's memory and disk, and keeps the state
// machine's alarm for that node in step with them.
//
// This package is not an API.
package resource

import (
	"context"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/report"
)

const (
	// Tenths of the memory limit. The rest is for garbage, and for what is on its way.
	memoryHigh, memoryLow = 8, 7

	defaultDiskFloor = 512 << 20

	// The next look comes before a publisher of this many bytes a millisecond
	// could reach a threshold.
	fillRate           = 1 << 20
	minPause, maxPause = 25 * time.Millisecond, time.Second
	alarmPause         = 200 * time.Millisecond
)

// Config says what to watch.
type Config struct {
	Log commandlog.Log
	// Node is the node's name in the machine.
	Node string
	// Disk holds Dir. One that cannot tell its free space raises no alarm.
	Disk vfs.FS
	Dir  string
	// MemoryLimit is the budget in bytes. DiskFloor is the free space to keep, and
	// by default 512 MiB, or a quarter of a small disk.
	MemoryLimit, DiskFloor int64
	Store                  Store
	Logger                 zerolog.Logger
}

// Usage is in bytes. The disk's figures are 0 if they are unknown.
type Usage struct{ MemoryUsed, MemoryLimit, DiskFree, DiskFloor int64 }

// A Monitor is safe for concurrent use.
type Monitor struct {
	config  Config
	usage   atomic.Pointer[Usage]
	stop    context.CancelFunc
	running sync.WaitGroup

	collections, reclaims chore
	cycles                uint64
	lowMemory, lowDisk    bool
	told                  string // the reason that was submitted last
	// lifted says that the machine is known to have no alarm for this node.
	lifted bool
}

// Watch submits any alarm that is due at once, and goes on until Close.
func Watch(config Config) *Monitor {
	ctx, stop := context.WithCancel(context.Background())
	m := &Monitor{config: config, stop: stop, lifted: true}
	m.usage.Store(&Usage{})
	m.running.Go(func() { m.reclaimWhenCalm(ctx) })
	timer := time.NewTimer(m.look())
	m.running.Go(func() {
		defer timer.Stop()
		for {
			select {
			case <-ctx.Done():
				return
			case <-timer.C:
			}
			m.relieve(ctx)
			timer.Reset(m.look())
		}
	})
	return m
}

// Usage returns the latest figures.
func (m *Monitor) Usage() Usage { return *m.usage.Load() }

// Close stops watching.
func (m *Monitor) Close() {
	m.stop()
	m.running.Wait()
}

// A chore is repeated at most once a second, and takes at most a tenth of the time.
type chore struct{ next time.Time }

func (c *chore) do(work func()) {
	if start := time.Now(); start.After(c.next) {
		work()
		c.next = start.Add(max(time.Second, 10*time.Since(start)))
	}
}

// relieve frees what a node that takes no messages would not get to by itself.
func (m *Monitor) relieve(ctx context.Context) {
	_, inMemory := m.config.Disk.(*vfs.MemFS)
	if m.lowDisk || m.lowMemory && inMemory {
		m.reclaims.do(func() { m.reclaim(ctx, true) })
	}
	// Unless collections run by themselves, what has come since the last one is unknown.
	heap := measureMemory()
	stale := heap.cycles == m.cycles && heap.withGarbage > m.config.MemoryLimit/10*memoryHigh
	m.cycles = heap.cycles
	if m.lowMemory || stale {
		m.collections.do(runtime.GC)
	}
}

// look measures, tells the machine, and returns the time until the next look.
func (m *Monitor) look() time.Duration {
	u, before := m.measure(), m.reason()
	m.usage.Store(&u)
	memoryRoom, diskRoom := u.MemoryLimit/10*memoryHigh-u.MemoryUsed, u.DiskFree-u.DiskFloor
	if m.lowMemory {
		memoryRoom = u.MemoryLimit/10*memoryLow - u.MemoryUsed
	}
	if u.DiskFloor == 0 {
		diskRoom = u.MemoryLimit
	}
	m.lowMemory, m.lowDisk = memoryRoom < 0, diskRoom < 0
	reason := m.reason()
	if reason != before {
		m.report(reason, u)
	}
	if reason != "" || !m.lifted {
		m.tell(reason)
	}
	if !m.lifted {
		return alarmPause
	}
	return max(minPause, time.Duration(min(min(memoryRoom, diskRoom)/fillRate, maxPause.Milliseconds()))*time.Millisecond)
}

func (m *Monitor) measure() Usage {
	u := m.Usage() // the disk's last figures hold while it does not answer
	u.MemoryUsed, u.MemoryLimit = measureMemory().used, m.config.MemoryLimit
	if disk, err := m.config.Disk.GetDiskUsage(m.config.Dir); err == nil && disk.TotalBytes > 0 {
		u.DiskFree, u.DiskFloor = int64(disk.AvailBytes), m.config.DiskFloor
		if u.DiskFloor == 0 {
			u.DiskFloor = int64(min(defaultDiskFloor, disk.TotalBytes/4))
		}
	}
	return u
}

// reason is in RabbitMQ's words, which clients show.
func (m *Monitor) reason() string {
	var short []string
	if m.lowMemory {
		short = append(short, "memory")
	}
	if m.lowDisk {
		short = append(short, "disk")
	}
	if short == nil {
		return ""
	}
	return "low on " + strings.Join(short, " & ")
}

func (m *Monitor) report(reason string, u Usage) {
	level, text := zerolog.WarnLevel, "holding publishers: "+reason
	if reason == "" {
		level, text = zerolog.InfoLevel, "this node's alarm is over"
	}
	m.config.Logger.WithLevel(level).Int64("memory_used", u.MemoryUsed).Int64("memory_limit", u.MemoryLimit).
		Int64("disk_free", u.DiskFree).Int64("disk_free_limit", u.DiskFloor).Msg(text)
}

// tell submits the alarm unless the machine has it. A node without a majority
// drops commands, and a new incarnation starts without an alarm.
func (m *Monitor) tell(reason string) {
	known := ""
	status, err := commandlog.Ask(context.Background(), commandlog.Local(m.config.Log), &report.Status{})
	for _, n := range status.Nodes {
		if n.Name == m.config.Node {
			known = n.Alarm
		}
	}
	// An alarm that is submitted and not yet applied must be lifted too.
	settled := err == nil && known == reason && m.told == reason
	m.lifted = settled && reason == ""
	if !settled {
		m.told = reason
		m.config.Log.Submit(command.Batch{Commands: []command.Command{&command.Alarm{Node: m.config.Node, Reason: reason}}})
	}
}
