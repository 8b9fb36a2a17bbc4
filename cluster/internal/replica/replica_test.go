package replica

import (
	"bytes"
	"fmt"
	"io"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/iotest"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/hashicorp/raft"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/level"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/bridge"
	"github.com/tandemq/tandemq/storage"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type fixture struct {
	*Replica
	confirmed []uint64
	skips     int
}

func open(t *testing.T, disk vfs.FS) *fixture {
	f := new(fixture)
	var err error
	f.Replica, err = Open(Config{
		Storage: storage.Options{Dir: "/group/state", FS: disk}, Inspect: bridge.Inspect,
		Perform: func(effects []command.Effect) {
			for _, e := range effects {
				if e.Kind == command.Confirmed && e.Verdict == command.Stored {
					f.confirmed = append(f.confirmed, e.Tag)
				}
			}
		},
		Skipped: func() { f.skips++ }, Changed: func(_, _ *View) {}, Fail: func(error) {},
		AtLevel: func(level.Level) error { return nil },
	})
	check(t, err)
	t.Cleanup(func() { _ = f.Close() })
	return f
}

// play applies entries as a log that starts at index 1.
func (f *fixture) play(t *testing.T, entries []Entry) {
	t.Helper()
	for i, e := range entries {
		check(t, f.Apply(&raft.Log{Index: uint64(i + 1), Data: e.Encode(), AppendedAt: time.UnixMilli(int64(1000 + i))}))
	}
}

func (f *fixture) awaitDigest(t *testing.T) Digest {
	for start := time.Now(); f.Digest().Index != f.View().Applied; time.Sleep(time.Millisecond) {
		if time.Since(start) > 30*time.Second {
			t.Fatal("there is no digest")
		}
	}
	return f.Digest()
}

func payload(commands ...command.Command) []byte {
	return codec.Encode((&command.Batch{Conn: command.Incarnation(1).Conn(1), Commands: commands}).Walk)
}

func publish(tag uint64) []byte {
	m := message.Message{Format: message.AMQP091, RoutingKey: "q", Data: []byte("\x00\x00body"), Split: 2}
	return payload(&command.Publish{On: command.On{Channel: 1}, Tag: tag, Message: m})
}

func proposal(kind Kind, sequence uint64, payload []byte) Entry {
	return Entry{Kind: kind, Incarnation: 1, Sequence: sequence, Payload: payload}
}

// story is a log with every kind of repeat, of which messages 1 to 4 count.
func story() []Entry {
	begin := Entry{Kind: Begin, Node: "a", Nonce: 7}
	return []Entry{
		begin,
		proposal(Commands, 0, payload(&command.OpenConnection{VHost: "/", User: "guest", Trusted: true}, &command.OpenChannel{Channel: 1},
			&command.DeclareQueue{On: command.On{Channel: 1}, Name: "q"})),
		begin,
		proposal(Commands, 2, publish(2)), // its predecessor was lost
		proposal(Commands, 1, publish(1)),
		proposal(Commands, 1, publish(1)),
		proposal(Commands, 2, publish(2)),
		proposal(Piece, 3, publish(3)[:5]),
		proposal(Piece, 3, publish(3)[:5]),
		proposal(Piece, 4, publish(3)[5:9]),
		proposal(End, 4, nil), // from a leader that had not seen the last piece
		proposal(Commands, 5, publish(3)[9:]),
		proposal(Commands, 6, publish(4)),
		{Kind: Activate, Level: level.Second},
		{Kind: Activate, Level: level.Second},
		proposal(Piece, 7, publish(5)[:5]),
		proposal(End, 8, nil),
		proposal(Commands, 8, publish(5)[5:]),
		{Kind: Tick},
		{Kind: Begin, Node: "a", Incarnation: 1, Nonce: 8},
		{Kind: Hash, Incarnation: 2},
	}
}

func TestProposalsCountOnceAndInOrder(t *testing.T) {
	f := open(t, vfs.NewMem())
	f.play(t, story())
	if want := []uint64{1, 2, 3, 4}; !slices.Equal(f.confirmed, want) {
		t.Errorf("confirmed %v, want %v", f.confirmed, want)
	}
	if got, want := f.View().Lease("a"), (Lease{Node: "a", Incarnation: 2, Nonce: 8, Next: 1, Up: true}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestDigestSurvivesCrashAndSnapshotAtEveryIndex(t *testing.T) {
	whole := open(t, vfs.NewMem())
	whole.play(t, story())
	want := whole.awaitDigest(t)
	for cut := range len(story()) {
		disk := vfs.NewCrashableMem()
		before := open(t, disk)
		before.play(t, story()[:cut])
		check(t, before.Flush())

		var image bytes.Buffer
		check(t, before.Export(&image))
		installed := open(t, vfs.NewMem())
		if err := installed.Install(io.MultiReader(bytes.NewReader(image.Bytes()[:700]), iotest.ErrReader(io.ErrClosedPipe))); err == nil || installed.skips != 0 {
			t.Fatal("a part of a snapshot was installed")
		}
		check(t, installed.Install(&image))

		for name, f := range map[string]*fixture{"restart": open(t, disk.CrashClone(vfs.CrashCloneCfg{})), "snapshot": installed} {
			if applied := f.View().Applied; applied != uint64(cut) {
				t.Errorf("a %s at %d has applied %d", name, cut, applied)
			}
			f.play(t, story())
			if f.awaitDigest(t) != want {
				t.Errorf("after a %s at %d the digest is %v, want %v", name, cut, f.Digest(), want)
			}
		}
	}

	other, changed := open(t, vfs.NewMem()), story()
	changed[12].Payload = bytes.Replace(publish(4), []byte("body"), []byte("BODY"), 1)
	other.play(t, changed)
	if other.awaitDigest(t) == want {
		t.Error("another message gives the same digest")
	}
}

func TestOlderSnapshotIsNotInstalled(t *testing.T) {
	behind, ahead := open(t, vfs.NewMem()), open(t, vfs.NewMem())
	behind.play(t, story()[:3])
	ahead.play(t, story()[:7])
	var image bytes.Buffer
	check(t, behind.Flush())
	check(t, behind.Export(&image))
	check(t, ahead.Install(&image))
	if ahead.View().Applied != 7 || ahead.skips != 0 {
		t.Errorf("the replica is at %d after %d skips", ahead.View().Applied, ahead.skips)
	}
}

func TestNewerEntryStopsTheReplica(t *testing.T) {
	f := open(t, vfs.NewMem())
	err := f.Apply(&raft.Log{Index: 1, Data: []byte{byte(level.Highest + 1)}})
	if err == nil || !strings.Contains(err.Error(), "use a newer TandemQ") || f.Flush() == nil {
		t.Errorf("got %v, want a lasting refusal", err)
	}
}

func FuzzEntry(f *testing.F) {
	for _, e := range story() {
		f.Add(e.Encode())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var first, second Entry
		if first.decode(data) != nil {
			return
		}
		if err := second.decode(first.Encode()); err != nil || !bytes.Equal(first.Encode(), second.Encode()) {
			t.Errorf("%+v came back as %+v (%v)", first, second, err)
		}
		w := codec.Reader(first.Payload)
		new(command.Batch).Walk(&w)
	})
}

// memoryLog holds entries from index 1.
func memoryLog(t *testing.T, entries []Entry) raft.LogStore {
	log := raft.NewInmemStore()
	for i, e := range entries {
		check(t, log.StoreLog(&raft.Log{Index: uint64(i + 1), Data: e.Encode()}))
	}
	return log
}

func TestLossIsWhatTheEntriesWouldHaveConfirmed(t *testing.T) {
	log, last := memoryLog(t, story()), uint64(len(story()))
	for cut := range len(story()) {
		for _, stored := range []int{0, cut} {
			kept, f := open(t, vfs.NewMem()), open(t, vfs.NewMem())
			kept.play(t, story()[:cut])
			f.play(t, story()[:stored])
			loss, err := f.LossFrom(log, uint64(stored+1), uint64(cut+1), last)
			check(t, err)
			if want := 4 - len(kept.confirmed); loss.Messages != want || loss.Entries != len(story())-cut || loss.Unreadable != 0 {
				t.Errorf("after entry %d, with %d stored, the loss is %+v, want %d messages", cut, stored, loss, want)
			}
		}
	}
}

func TestPanicNamesItsEntry(t *testing.T) {
	f := open(t, vfs.NewMem())
	f.play(t, story()[:2])
	f.machine = nil
	err := f.Apply(&raft.Log{Index: 3, Data: proposal(Commands, 1, publish(1)).Encode()})
	if text := fmt.Sprint(err); !strings.Contains(text, "has panicked") || !strings.Contains(text, "recover --before 3") {
		t.Errorf("got %v", err)
	}
}

// The power fails at each write of an activation in turn.
func TestActivationSurvivesACrashAtEveryWrite(t *testing.T) {
	activation := slices.IndexFunc(story(), func(e Entry) bool { return e.Kind == Activate })
	whole := open(t, vfs.NewMem())
	whole.play(t, story())
	want := whole.awaitDigest(t)

	var (
		disk    = vfs.NewCrashableMem()
		mu      sync.Mutex
		crashes []*vfs.MemFS
		armed   bool
	)
	f := open(t, errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		mu.Lock()
		defer mu.Unlock()
		if armed && op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
			crashes = append(crashes, disk.CrashClone(vfs.CrashCloneCfg{}))
		}
		return nil
	})))
	arm := func(on bool) {
		mu.Lock()
		defer mu.Unlock()
		armed = on
	}
	f.play(t, story()[:activation])
	arm(true)
	f.play(t, story()[:activation+1])
	arm(false)

	levels := map[level.Level]bool{}
	for _, crashed := range append(crashes, disk.CrashClone(vfs.CrashCloneCfg{})) {
		restarted := open(t, crashed)
		view := restarted.View()
		levels[view.Level] = true
		if view.Level == level.Second && view.Applied < uint64(activation) {
			t.Errorf("the state is at level 2 and index %d, so earlier entries would be replayed under later rules", view.Applied)
		}
		restarted.play(t, story())
		if got := restarted.awaitDigest(t); got != want {
			t.Errorf("the digest is %v, want %v", got, want)
		}
	}
	if len(levels) != 2 {
		t.Errorf("the crashes left only the levels %v", levels)
	}
}

func TestOutcomesCoverOnlyWholeBlocks(t *testing.T) {
	entries := story()
	for len(entries) < 4*BlockSize {
		entries = append(entries, Entry{Kind: Tick})
	}
	whole := open(t, vfs.NewMem())
	whole.play(t, entries)
	for cut := range 3 * BlockSize {
		disk := vfs.NewMem()
		before := open(t, disk)
		before.play(t, entries[:cut])
		check(t, before.Close())
		after := open(t, disk)
		after.play(t, entries)
		got := after.Outcomes(0)
		if want := whole.Outcomes(uint64(cut/BlockSize + 1)); len(got.Sums) == 0 || !reflect.DeepEqual(got, want) {
			t.Errorf("after a restart at %d the outcomes are %v, want %v", cut, got, want)
		}
	}
}
