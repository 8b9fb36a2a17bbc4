// Package resource watches a node's memory and disk, and keeps the state
// machine's alarm for that node in step with them.
//
// Three goroutines share the work, so that none holds up an alarm: one collects
// garbage and measures memory, one frees disk, and one measures the disk and
// tells the machine.
//
// This package is not an API.
package resource

import (
	"context"
	"math"
	"runtime/debug"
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
	defaultDiskFloor = 512 << 20
	// diskMargin is kept beyond what the store needs, for what arrives before publishers are held.
	diskMargin = 128 << 20
	// diskCopies is how often a byte that arrives counts: in the log, in a table, and for its compaction.
	diskCopies = 3

	// The next look comes before a publisher of this many bytes a millisecond
	// could reach a threshold.
	fillRate           = 1 << 20
	minPause, maxPause = 10 * time.Millisecond, time.Second
	alarmPause         = 200 * time.Millisecond
)

// A Store says what it needs, and gives back what it can.
type Store interface {
	// DiskNeeded estimates the free disk that it needs to finish what it has taken on.
	DiskNeeded() int64
	// Discarded estimates the bytes that have been deleted so far. It may start again from 0.
	Discarded() int64
	// Reclaim gives their room back to the disk. It is urgent during an alarm, and is
	// then called again and again.
	Reclaim(ctx context.Context, urgent bool) error
	// DropCaches frees the memory that only saves time.
	DropCaches() error
}

// Config says what to watch.
type Config struct {
	Log commandlog.Log
	// Node is the node's name in the machine.
	Node string
	// Disk holds Dir. One that cannot tell its free space raises no alarm.
	Disk vfs.FS
	Dir  string
	// MemoryLimit is the budget in bytes. DiskFloor is the free space to keep, and
	// by default 512 MiB, or a quarter of a small disk. More is kept if the store needs it.
	MemoryLimit, DiskFloor int64
	Store                  Store
	Logger                 zerolog.Logger
}

// Usage is in bytes. The disk's figures are 0 if they are unknown.
type Usage struct{ MemoryUsed, MemoryLimit, DiskFree, DiskFloor int64 }

// A Monitor is safe for concurrent use.
type Monitor struct {
	config  Config
	stop    context.CancelFunc
	running sync.WaitGroup

	memoryUsed, diskFree, diskFloor atomic.Int64
	lowMemory, lowDisk              atomic.Bool
	// changed wakes the goroutine that tells, and short the one that frees disk.
	changed, short chan struct{}

	// These belong to the goroutine that tells.
	reported string // the reason that was logged last
	told     string // the reason that was submitted last
	// lifted says that the machine is known to have no alarm for this node.
	lifted bool
}

// Watch submits any alarm that is due at once, and goes on until Close.
func Watch(config Config) *Monitor {
	ctx, stop := context.WithCancel(context.Background())
	m := &Monitor{config: config, stop: stop, lifted: true, changed: make(chan struct{}, 1), short: make(chan struct{}, 1)}
	memory := &memoryAlarm{
		limit:      config.MemoryLimit,
		measure:    measureMemory,
		collect:    debug.FreeOSMemory,
		dropCaches: func() { _ = config.Store.DropCaches() }, // a store that fails stops the node
	}
	m.repeat(ctx, nil, func() time.Duration { return m.lookAtMemory(memory) })
	m.repeat(ctx, m.changed, m.look)
	m.running.Go(func() { m.reclaimRoom(ctx) })
	return m
}

// repeat calls step now, and again in the background after each pause that it returns, or when woken.
func (m *Monitor) repeat(ctx context.Context, wake <-chan struct{}, step func() time.Duration) {
	timer := time.NewTimer(step())
	m.running.Go(func() {
		defer timer.Stop()
		for {
			select {
			case <-ctx.Done():
				return
			case <-timer.C:
			case <-wake:
			}
			timer.Reset(step())
		}
	})
}

func wake(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Usage returns the latest figures.
func (m *Monitor) Usage() Usage {
	return Usage{m.memoryUsed.Load(), m.config.MemoryLimit, m.diskFree.Load(), m.diskFloor.Load()}
}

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

// pauseFor is how long that many bytes are sure to last.
func pauseFor(room int64) time.Duration {
	return max(minPause, time.Duration(min(room/fillRate, maxPause.Milliseconds()))*time.Millisecond)
}

func (m *Monitor) lookAtMemory(a *memoryAlarm) time.Duration {
	pause := a.look()
	m.memoryUsed.Store(a.heap.used)
	if m.lowMemory.Swap(a.raised) != a.raised {
		wake(m.changed)
	}
	return pause
}

// look measures the disk, tells the machine, and returns the time until the next look.
func (m *Monitor) look() time.Duration {
	room, needed := m.measureDisk()
	m.lowDisk.Store(room < 0)
	_, inMemory := m.config.Disk.(*vfs.MemFS)
	if room < 0 || m.lowMemory.Load() && inMemory {
		wake(m.short)
	}
	reason := m.reason()
	if reason != "" || !m.lifted {
		m.tell(reason)
	}
	if reason != m.reported {
		m.report(reason, needed)
	}
	pause := pauseFor(room / diskCopies)
	switch {
	case reason != "":
		return alarmPause
	case !m.lifted:
		return min(pause, alarmPause)
	}
	return pause
}

// measureDisk returns how far the disk is from an alarm, and what the store needs of it.
func (m *Monitor) measureDisk() (room, needed int64) {
	// The disk's last figures hold while it does not answer.
	if disk, err := m.config.Disk.GetDiskUsage(m.config.Dir); err == nil && disk.TotalBytes > 0 {
		floor := m.config.DiskFloor
		if floor == 0 {
			floor = int64(min(defaultDiskFloor, disk.TotalBytes/4))
		}
		m.diskFree.Store(int64(disk.AvailBytes))
		m.diskFloor.Store(floor)
	}
	free, floor := m.diskFree.Load(), m.diskFloor.Load()
	if floor == 0 {
		return math.MaxInt64, 0
	}
	needed = m.config.Store.DiskNeeded() + min(floor/4*3, diskMargin)
	return free - max(floor, needed), needed
}

// reason is in RabbitMQ's words, which clients show.
func (m *Monitor) reason() string {
	var short []string
	if m.lowMemory.Load() {
		short = append(short, "memory")
	}
	if m.lowDisk.Load() {
		short = append(short, "disk")
	}
	if short == nil {
		return ""
	}
	return "low on " + strings.Join(short, " & ")
}

func (m *Monitor) report(reason string, diskNeeded int64) {
	m.reported = reason
	level, text := zerolog.WarnLevel, "holding publishers: "+reason
	if reason == "" {
		level, text = zerolog.InfoLevel, "this node's alarm is over"
	}
	u := m.Usage()
	m.config.Logger.WithLevel(level).Int64("memory_used", u.MemoryUsed).Int64("memory_limit", u.MemoryLimit).
		Int64("disk_free", u.DiskFree).Int64("disk_free_limit", u.DiskFloor).Int64("disk_needed", diskNeeded).Msg(text)
}

// tell submits the alarm unless the machine has it. A node without a majority
// drops commands, and a new incarnation starts without an alarm.
func (m *Monitor) tell(reason string) {
	// A change does not wait to ask a machine that may be busy.
	settled := m.told == reason && m.machineHas(reason)
	m.lifted = settled && reason == ""
	if !settled {
		m.told = reason
		m.config.Log.Submit(command.Batch{Commands: []command.Command{&command.Alarm{Node: m.config.Node, Reason: reason}}})
	}
}

func (m *Monitor) machineHas(reason string) bool {
	known := ""
	status, err := commandlog.Ask(context.Background(), commandlog.Local(m.config.Log), &report.Status{})
	for _, n := range status.Nodes {
		if n.Name == m.config.Node {
			known = n.Alarm
		}
	}
	return err == nil && known == reason
}
