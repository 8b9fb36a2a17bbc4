package catalog

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/level"
	"github.com/tandemq/tandemq/core/store"
)

// A memory is a store that counts the bytes that are written.
type memory struct {
	store.Store
	level   level.Level
	records map[string][]byte
	written int
}

func (m *memory) Level() level.Level       { return m.level }
func (m *memory) Durable() store.Records   { return m }
func (m *memory) Transient() store.Records { return &memory{} }
func (m *memory) Delete(key []byte)        { delete(m.records, string(key)) }
func (m *memory) Insert(key, value []byte) { m.Put(key, value) }

func (m *memory) Get(key []byte) ([]byte, bool) {
	value, ok := m.records[string(key)]
	return value, ok
}

func (m *memory) Put(key, value []byte) {
	m.records[string(key)] = value
	m.written += len(value)
}

func (m *memory) Scan(from, to []byte, visit func(key, value []byte) bool) {
	for _, key := range slices.Sorted(maps.Keys(m.records)) {
		if key >= string(from) && key < string(to) && !visit([]byte(key), m.records[key]) {
			return
		}
	}
}

func newCatalog(at level.Level) (*Catalog, *memory) {
	disk, id := &memory{level: at, records: map[string][]byte{}}, uint64(0)
	return New(disk, func() uint64 {
		id++
		return id
	}), disk
}

func reload(c *Catalog) *Catalog {
	c.Save()
	loaded := New(c.store, c.newID)
	loaded.Load()
	return loaded
}

func setParameter(t *testing.T, c *Catalog, vhost, name string, remove bool) {
	t.Helper()
	set := &command.SetParameter{Parameter: command.Parameter{VHost: vhost, Name: name, Value: bytes.Repeat([]byte("v"), 100)}, Remove: remove}
	if _, err := c.SetParameter(set); err != nil {
		t.Fatal(err)
	}
}

func TestAParameterIsWrittenAloneOnceTheLevelAllows(t *testing.T) {
	c, disk := newCatalog(level.First)
	doomed, _ := c.PutVHost(command.VHost{Name: "doomed"})
	setParameter(t, c, "doomed", "p", false)
	for n := range 1000 {
		setParameter(t, c, "", fmt.Sprint(n), false)
	}
	c.Save()
	if len(disk.records) != 2 {
		t.Fatalf("the first level has %d records", len(disk.records))
	}

	disk.level = level.Second
	setParameter(t, c, "", "0", true)
	c.DeleteVHost(doomed)
	c = reload(c)
	disk.written = 0
	setParameter(t, c, "", "1", false)
	setParameter(t, c, "", "2", true)
	c = reload(c)
	if disk.written > 200 {
		t.Errorf("a change of one parameter wrote %d bytes", disk.written)
	}
	if got := len(slices.Collect(c.Parameters(command.Parameter{}))); got != 998 || len(disk.records) != 998 {
		t.Errorf("%d parameters are left, in %d records", got, len(disk.records))
	}
}

func TestDeletingAVirtualHostRewritesOnlyItsUsers(t *testing.T) {
	c, disk := newCatalog(level.First)
	v, _ := c.PutVHost(command.VHost{Name: "v"})
	for n := range 1000 {
		c.addUser(User{Name: fmt.Sprint(n)})
	}
	c.addUser(User{Name: "member", Permissions: []access.Permission{{VHost: "v"}}})
	c.addUser(User{Name: "topical", Topics: []access.TopicPermission{{VHost: "v", Exchange: "x"}}})
	c.Save()
	disk.written = 0
	c.DeleteVHost(v)
	for u := range reload(c).Users("") {
		if len(u.Permissions)+len(u.Topics) > 0 {
			t.Errorf("%+v is left", u)
		}
	}
	if disk.written > 100 {
		t.Errorf("%d bytes were written", disk.written)
	}
}

func TestARosterIsAListThatIsNeverModified(t *testing.T) {
	type entry struct{ key, value int }
	r := roster[int, entry]{keyOf: func(e *entry) int { return e.key }}
	var want, handedOut, copied []entry
	random := rand.New(rand.NewPCG(1, 2))
	for n := range 5000 {
		e, before := entry{random.IntN(20), n}, len(want)
		want = slices.DeleteFunc(want, func(other entry) bool { return other.key == e.key })
		existed, found := len(want) < before, false
		if random.IntN(3) == 0 {
			found = r.remove(e.key)
		} else {
			found, want = r.set(e), append(want, e)
		}
		if found != existed || !slices.Equal(handedOut, copied) {
			t.Fatalf("step %d: found is %v, and %v has become %v", n, found, copied, handedOut)
		}
		if random.IntN(10) == 0 {
			handedOut, copied = r.list(), slices.Clone(want)
		}
	}
	if !reflect.DeepEqual(r.list(), want) {
		t.Errorf("got %v, want %v", r.list(), want)
	}
}

func TestSettingAllOfAUsersPermissionsAnewIsLinear(t *testing.T) {
	const count = 2000
	visits := 0
	r := roster[int, int]{keyOf: func(n *int) int {
		visits++
		return *n
	}}
	for n := range 3 * count {
		r.set(n % count)
	}
	if visits > 6*count {
		t.Errorf("%d entries were visited", visits)
	}
}
