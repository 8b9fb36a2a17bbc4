package broker_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/level"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
	"github.com/tandemq/tandemq/storage"
)

// The messages of the random tests hold their headers as JSON, then padding.
type plainView struct {
	m       *message.Message
	headers map[string]any
}

func plainMessage(headers map[string]any, padding int) message.Message {
	data, _ := json.Marshal(headers)
	return message.Message{Format: message.AMQP091, Data: append(data, make([]byte, padding)...), Split: uint32(len(data))}
}

func inspectPlain(m *message.Message) message.View {
	v := plainView{m: m}
	if err := json.Unmarshal(m.Data[:m.Split], &v.headers); err != nil {
		panic(err)
	}
	return v
}

func (v plainView) Header(name string) (message.Value, bool) {
	if value, ok := v.m.Annotations().Get(name); ok {
		return value, true
	}
	value, ok := v.headers[name]
	if f, isNumber := value.(float64); isNumber {
		return int64(f), true
	}
	return value, ok
}

func (plainView) Property(message.Property) (message.Value, bool) { return nil, false }
func (v plainView) Deaths() []message.Death                       { return v.m.Deaths() }

// A rig is a machine on a store in memory. It gets each batch through the codec,
// as a replica does.
type rig struct {
	t       testing.TB
	options storage.Options
	store   *storage.Store
	sealed  *storage.Batch
	work    work
	steps   int // a command's budget at the highest level, unless it is 0
	*broker.Machine
}

func newRig(t testing.TB, replicated bool, cacheBytes int) *rig {
	r := &rig{t: t, options: storage.Options{Dir: "/s", FS: vfs.NewMem(), Replicated: replicated, CacheBytes: cacheBytes}}
	r.open()
	t.Cleanup(func() { r.check(r.store.Close()) })
	return r
}

func (r *rig) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) open() {
	var err error
	r.store, err = storage.Open(r.options)
	r.check(err)
	r.Machine = broker.Load(countedStore{r.store, &r.work}, inspectPlain)
	r.limitSteps()
}

func (r *rig) limitSteps() {
	if r.steps > 0 && r.store.Level() == level.Highest {
		r.SetSteps(r.steps)
	}
}

// raise takes the rig to the highest level, as a cluster's upgrade does.
func (r *rig) raise() {
	r.checkpoint()
	r.check(r.store.Raise(level.Highest))
	r.Raised()
	r.limitSteps()
}

func (r *rig) apply(now message.Millis, b command.Batch) []command.Effect {
	var copied command.Batch
	r.check(codec.Decode(codec.Encode(b.Walk), copied.Walk))
	defer r.store.Trim()
	return r.Apply(now, copied, nil)
}

// lag takes the next step of a commit that runs behind the machine.
func (r *rig) lag() {
	if r.sealed == nil {
		r.Save()
		r.sealed = r.store.Seal()
		return
	}
	r.check(r.sealed.Commit())
	r.store.Written(r.sealed)
	r.sealed = nil
}

func (r *rig) checkpoint() {
	if r.sealed != nil {
		r.lag()
	}
	r.Save()
	r.check(r.store.Sync())
}

func (r *rig) reload() {
	r.checkpoint()
	r.check(r.store.Flush())
	r.check(r.store.Close())
	r.open()
}

// records lists all that the machine has stored but its messages.
func (r *rig) records() (list []string) {
	r.checkpoint()
	for _, space := range []store.Records{r.store.Durable(), r.store.Transient()} {
		space.Scan([]byte{0}, []byte{0xff}, func(key, value []byte) bool {
			list = append(list, fmt.Sprintf("%c %x = %.200x", key[0], key[1:], value))
			return true
		})
	}
	return list
}

func describeEffects(effects []command.Effect) (list []string) {
	for _, e := range effects {
		var detail string
		if e.Message != nil {
			detail = fmt.Sprintf("%x %q", codec.Encode(func(w *codec.Walker) { w.Envelope(e.Message) }), e.Message.Data[:e.Message.Split])
		}
		if e.Reply != nil {
			r := *e.Reply
			r.Rest = r.Rest[:min(len(r.Rest), 1)] // Last counts them all
			reply, _ := json.Marshal(r)
			detail += string(reply)
		}
		e.After, e.Message, e.Reply = 0, nil, nil
		list = append(list, fmt.Sprintf("%+v %s", e, detail))
	}
	return list
}

func sameLists(t testing.TB, what string, got, want []string) {
	t.Helper()
	if slices.Equal(got, want) {
		return
	}
	i := 0
	for i < min(len(got), len(want)) && got[i] == want[i] {
		i++
	}
	t.Fatalf("%s differ at %d:\n got %q\nwant %q", what, i, got[i:min(i+5, len(got))], want[i:min(i+5, len(want))])
}

type dice struct{ *rand.Rand }

func newDice(seed uint64) dice      { return dice{rand.New(rand.NewPCG(seed, 1))} }
func (d dice) oneIn(n int) bool     { return d.IntN(n) == 0 }
func pick[T any](d dice, of ...T) T { return of[d.IntN(len(of))] }
