package broker_test

import (
	"strings"
	"testing"

	"github.com/tandemq/tandemq/core/command"
)

func newLopsided(t *testing.T, seed uint64, steps, n int, rigs ...*rig) *lopsided {
	l := &lopsided{wildRun: newWildRun(t, seed, rigs...), n: n}
	for _, r := range rigs {
		r.steps = steps
		r.raise()
	}
	l.padding = pick(l.dice, 0, 300, 3000)
	l.stepped = l.note
	l.apply(0, &command.NodeUp{})
	l.holder, l.other = l.connect(1), l.connect(2)
	return l
}

func (l *lopsided) note(effects []command.Effect) {
	for _, e := range effects {
		switch {
		case e.Kind == command.Replied || e.Kind == command.Failed:
			l.replies = append(l.replies, *e.Reply)
		case e.Kind == command.Delivered && e.Conn == l.other:
			l.delivered = append(l.delivered, numberOf(e.Message))
		}
	}
}

// wantNothingLeft deletes the virtual host, and checks that its messages and bodies have gone too.
func (l *lopsided) wantNothingLeft() {
	l.apply(0, &command.NodeUp{})
	l.apply(0, &command.DeleteVHost{Name: "/"})
	l.rest()
	for _, record := range l.rigs[0].records() {
		if !strings.ContainsAny(record[:1], "MUP") {
			l.Fatalf("a record is left: %s", record)
		}
	}
}

func eachShape(t *testing.T, seeds uint64, run func(t *testing.T, seed uint64, build func(*lopsided) func())) {
	for name, build := range shapes {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for seed := range seeds {
				run(t, seed+uint64(len(name)), build)
			}
		})
	}
}

// The bounds are those of docs/limits.md, with a command's budget scaled down.
func TestNoStepExceedsItsBound(t *testing.T) {
	const steps = 64
	eachShape(t, max(*seeds/12, 1), func(t *testing.T, seed uint64, build func(*lopsided) func()) {
		node := newRig(t, true, 1<<20)
		l := newLopsided(t, seed, steps, 1200+newDice(seed).IntN(600), node)
		change := build(l)
		node.Save()
		node.work = work{}
		l.stepped = func(effects []command.Effect) {
			l.note(effects)
			node.Save()
			// A step has three budgets at most, and each may touch a message or a record three times.
			// A message that goes to many queues may add a reference and two small records for each.
			mostTouched := 9*steps + 4*l.width
			mostBytes := 3*steps<<10 + 3*l.padding + 400*l.width
			if w := node.work; w.touched > mostTouched || len(effects) > mostTouched || w.bytes > mostBytes {
				t.Fatalf("seed %d, size %d: a step had %d effects, and touched %d things with %d bytes; the bounds are %d and %d",
					seed, l.n, len(effects), w.touched, w.bytes, mostTouched, mostBytes)
			}
			node.work = work{}
		}
		change()
		l.rest()
		l.stepped = nil
		l.wantNothingLeft()
	})
}

// A snapshot is the stored state, so a replica that loads after every step stands for both.
func TestTasksSurviveARestartAtEveryStep(t *testing.T) {
	eachShape(t, 1, func(t *testing.T, seed uint64, build func(*lopsided) func()) {
		steady, restless := newRig(t, true, 1<<30), newRig(t, true, 1)
		l := newLopsided(t, seed, 48, 40, steady, restless)
		change := build(l)
		l.stepped = func(effects []command.Effect) {
			l.note(effects)
			restless.reload()
		}
		change()
		l.rest()
		l.stepped = nil
		sameLists(t, "the records", restless.records(), steady.records())
	})
}

func TestACommitIsRefusedWholeAboveItsLimit(t *testing.T) {
	l := newLopsided(t, 0, 4096, 100, newRig(t, false, 0))
	l.padding = 0
	l.fanOut("fanout")
	l.holdAll(deadLettersTo("x", "")...)
	commit := func(limit uint32, publishes ...*command.Publish) *command.Error {
		on := command.On{Channel: 1, Soft: true}
		l.apply(l.holder, &command.Settle{On: on, Last: 2, Outcome: command.Reject, Txn: 1},
			&command.Commit{On: on, Txn: 1, Publishes: publishes, MaxEnqueues: limit})
		return l.replies[len(l.replies)-1].Err
	}
	if err := commit(250, l.message("x", "", 0)); err == nil || !strings.Contains(err.Text, "max-commit-enqueues of vhost '/' is 250") {
		t.Fatalf("a publish and two dead letters for 100 queues got %v", err)
	}
	l.wantDepth("q0", 0)
	if err := commit(1000, l.message("x", "", 0)); err != nil {
		t.Fatal(err)
	}
	l.wantDepth("q0", 3)
}

func TestAChannelKeepsNoRoomForWhatHasGone(t *testing.T) {
	node := newRig(t, false, 0)
	l := newLopsided(t, 0, 4096, 5000, node)
	l.holdAll()
	l.repeat(l.holder, l.n, func(i int) command.Command { // all but one in a hundred
		return &command.Settle{On: first, First: uint64(i + 1), Last: uint64(i + min(i%100, 1)), Outcome: command.Accept}
	})
	l.repeat(l.holder, l.n, func(i int) command.Command {
		if i%2 == 0 {
			return &command.DeclareQueue{On: first, Name: "reply", Temporary: true}
		}
		return &command.DeleteQueue{On: first, Name: "reply"}
	})
	if room := node.Room(l.holder, 1); room > l.n/5 {
		t.Errorf("for %d deliveries the channel has room for %d", l.n/100, room)
	}
}

func TestADurableLinkWritesLittleForEachDelivery(t *testing.T) {
	node := newRig(t, false, 0)
	l := newLopsided(t, 0, 4096, 5000, node)
	l.padding = 0
	l.declare("a")
	l.apply(l.holder, &command.Attach{On: first, Name: "l", Recoverable: true, Durable: true}, &command.Consume{On: first, Queue: "a", Consumer: "c"})
	l.fill("a", 0, l.n)
	node.checkpoint()
	node.work = work{}
	l.fill("a", l.n, 1)
	node.checkpoint()
	l.wantDepth("a", 0)
	if node.work.bytes > 4<<10 {
		t.Errorf("one more of %d unsettled deliveries took %d bytes", l.n, node.work.bytes)
	}
}
