package broker_test

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/report"
)

func everyQuery() []report.Query {
	return []report.Query{
		&report.Status{}, &report.Users{}, &report.NamedUsers{}, &report.Parameters{}, &report.Parameter{}, &report.VHosts{}, &report.VHost{},
		&report.Queues{}, &report.QueueSummaries{}, &report.Queue{}, &report.NamedQueues{}, &report.Exchanges{}, &report.Exchange{},
		&report.Bindings{}, &report.BindingsFrom{}, &report.BindingsTo{}, &report.Declared{},
		&report.Connections{}, &report.Connection{}, &report.Channels{}, &report.Consumers{}, &report.QueueConsumers{}, &report.KeptLinks{},
		&report.QueueTotals{}, &report.DelayedTotals{}, &report.ConnectionTotals{},
		&report.QueueActivity{}, &report.ExchangeActivity{}, &report.ChannelActivity{}, &report.QueueUses{}, &report.ExchangeUses{},
		&report.Peek{}, &report.Delayed{}, &report.Explain{},
	}
}

func answer[R any](t testing.TB, m *broker.Machine, q report.For[R]) R {
	t.Helper()
	result, err := m.Answer(q)
	if err != nil {
		t.Fatalf("%+v: %v", q, err)
	}
	return result.(R)
}

// listBetween calls between after each page but the last.
func listBetween[T any](t testing.TB, m *broker.Machine, q report.Listing[T], between func()) (items []T) {
	t.Helper()
	for {
		page := answer[report.Page[T]](t, m, q)
		if len(page.Items) > report.PageSize {
			t.Fatalf("a page of %T has %d items", q, len(page.Items))
		}
		items = append(items, page.Items...)
		if !page.More {
			return items
		}
		q.Resume(page.Next)
		between()
	}
}

func listAll[T any](t testing.TB, m *broker.Machine, q report.Listing[T]) []T {
	t.Helper()
	return listBetween(t, m, q, func() {})
}

// checkListingsAgree compares the indexes with the counts that the objects keep themselves.
func checkListingsAgree(t testing.TB, m *broker.Machine) {
	t.Helper()
	same := func(what string, listed, counted int) {
		t.Helper()
		if listed != counted {
			t.Fatalf("%d %s are listed, and %d counted", listed, what, counted)
		}
	}
	var exchanges, connections, channels, bindings, inbound, consumers int
	for _, v := range listAll(t, m, &report.VHosts{}) {
		exchanges += v.Exchanges
		connections += v.Connections
	}
	for _, c := range listAll(t, m, &report.Connections{}) {
		channels += c.Channels
	}
	for _, x := range listAll(t, m, &report.Exchanges{}) {
		bindings += x.Bindings
		inbound += len(listAll(t, m, &report.BindingsTo{VHost: x.VHost, Name: x.Name, IsExchange: true}))
	}
	for _, q := range listAll(t, m, &report.Queues{}) {
		inbound += len(listAll(t, m, &report.BindingsTo{VHost: q.VHost, Name: q.Name}))
		for _, c := range listAll(t, m, &report.QueueConsumers{VHost: q.VHost, Queue: q.Name}) {
			if c.Connection.ID != 0 {
				consumers++
			}
		}
	}
	isReply := func(c report.ConsumerInfo) bool { return strings.HasPrefix(c.Queue, command.ReplyQueuePrefix) }
	same("exchanges", len(listAll(t, m, &report.Exchanges{})), exchanges)
	same("connections", len(listAll(t, m, &report.Connections{})), connections)
	same("channels", len(listAll(t, m, &report.Channels{})), channels)
	if m.HasTasks() { // an object's counts include the bindings and consumers that are still going
		same("inbound bindings", inbound, len(listAll(t, m, &report.Bindings{})))
		return
	}
	same("bindings", len(listAll(t, m, &report.Bindings{})), bindings)
	same("inbound bindings", inbound, bindings)
	same("consumers", len(slices.DeleteFunc(listAll(t, m, &report.Consumers{}), isReply)), consumers)
}

func TestEveryQueryIsAnsweredInItsOwnType(t *testing.T) {
	files, err := filepath.Glob("../report/*.go")
	if err != nil {
		t.Fatal(err)
	}
	declaration := regexp.MustCompile(`(?m)^type (\w+) struct ?\{\s*(?:Returns|Paged)\[`)
	var declared, asked []string
	for _, name := range files {
		source, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		for _, match := range declaration.FindAllSubmatch(source, -1) {
			declared = append(declared, string(match[1]))
		}
	}
	o := newOperator(t)
	for _, q := range everyQuery() {
		kind := reflect.TypeOf(q).Elem()
		asked = append(asked, kind.Name())
		result, _ := o.node.Answer(q)
		marker, _ := kind.FieldByName("Returns")
		if got := reflect.TypeOf(result); got != reflect.New(marker.Type).MethodByName("Zero").Type().Out(0) {
			t.Errorf("%v is answered with %v, and embeds %v", kind, got, marker.Type)
		}
		checkPlain(t, kind.Name(), kind)
		checkPlain(t, kind.Name()+"'s result", reflect.TypeOf(result))
	}
	slices.Sort(declared)
	slices.Sort(asked)
	sameLists(t, "queries", asked, declared)
}

// checkPlain fails unless all of a type could be sent over a network.
func checkPlain(t *testing.T, path string, kind reflect.Type) {
	t.Helper()
	if kind == reflect.TypeFor[message.Field]() { // its Value is one of a few plain types
		return
	}
	switch kind.Kind() {
	case reflect.Struct:
		for field := range kind.Fields() {
			if !field.IsExported() {
				t.Errorf("%s.%s is not exported", path, field.Name)
			}
			checkPlain(t, path+"."+field.Name, field.Type)
		}
	case reflect.Map:
		checkPlain(t, path, kind.Key())
		checkPlain(t, path, kind.Elem())
	case reflect.Slice, reflect.Array:
		checkPlain(t, path, kind.Elem())
	case reflect.Pointer:
		if kind.Elem() != reflect.TypeFor[message.Extra]() { // an optional part of a message, which is copied
			t.Errorf("%s is a pointer", path)
			return
		}
		checkPlain(t, path, kind.Elem())
	case reflect.Func, reflect.Chan, reflect.Interface, reflect.UnsafePointer, reflect.Uintptr:
		t.Errorf("%s is a %v", path, kind.Kind())
	}
}

// A churner makes and removes the n-th of some kind of object, and lists their names.
type churner struct {
	add, remove func(name string, n int) []command.Command
	list        func(o *operator, between func()) []string
}

func namesOf[T any](q report.Listing[T], name func(T) string) func(*operator, func()) []string {
	return func(o *operator, between func()) (names []string) {
		for _, item := range listBetween(o, o.node.Machine, q, between) {
			names = append(names, name(item))
		}
		return names
	}
}

func churners() map[string]churner {
	one := func(make func(name string) command.Command) func(string, int) []command.Command {
		return func(name string, _ int) []command.Command { return []command.Command{make(name)} }
	}
	declare := one(func(name string) command.Command { return &command.DeclareQueue{On: modelOn, Name: name} })
	drop := one(func(name string) command.Command { return &command.DeleteQueue{On: modelOn, Name: name} })
	bind := func(remove bool) func(string, int) []command.Command {
		return one(func(name string) command.Command {
			return &command.Bind{On: modelOn, Source: "amq.direct", Destination: "q", Key: name, Remove: remove}
		})
	}
	parameter := func(remove bool) func(string, int) []command.Command {
		return one(func(name string) command.Command {
			return &command.SetParameter{Parameter: command.Parameter{Name: name}, Remove: remove}
		})
	}
	consume := func(name string, n int) []command.Command {
		on := command.On{Channel: command.ChannelID(n + 2)}
		return []command.Command{&command.OpenChannel{Channel: on.Channel}, &command.Consume{On: on, Queue: "q", Consumer: name}}
	}
	leave := func(_ string, n int) []command.Command {
		return []command.Command{&command.CloseChannel{On: command.On{Channel: command.ChannelID(n + 2)}}}
	}
	key, tag := func(b report.BindingInfo) string { return b.Key }, func(c report.ConsumerInfo) string { return c.Name }
	return map[string]churner{
		"queues":        {declare, drop, namesOf(&report.Queues{VHost: "/"}, func(q report.QueueInfo) string { return q.Name })},
		"uses":          {declare, drop, namesOf(&report.QueueUses{}, func(u report.Use) string { return u.Name })},
		"bindings":      {bind(false), bind(true), namesOf(&report.Bindings{}, key)},
		"bindings from": {bind(false), bind(true), namesOf(&report.BindingsFrom{VHost: "/", Exchange: "amq.direct"}, key)},
		"bindings to":   {bind(false), bind(true), namesOf(&report.BindingsTo{VHost: "/", Name: "q"}, key)},
		"consumers":     {consume, leave, namesOf(&report.Consumers{}, tag)},
		"of a queue":    {consume, leave, namesOf(&report.QueueConsumers{VHost: "/", Queue: "q"}, tag)},
		"channels":      {consume, leave, namesOf(&report.Channels{}, func(ch report.ChannelInfo) string { return fmt.Sprint("n", int(ch.Number)-2) })},
		"parameters":    {parameter(false), parameter(true), namesOf(&report.Parameters{}, func(p command.Parameter) string { return p.Name })},
		"exchanges": {
			one(func(name string) command.Command {
				return &command.DeclareExchange{On: modelOn, Name: name, Type: "direct"}
			}),
			one(func(name string) command.Command { return &command.DeleteExchange{On: modelOn, Name: name} }),
			namesOf(&report.Exchanges{}, func(x report.ExchangeInfo) string { return x.Name }),
		},
		"users": {
			one(func(name string) command.Command { return &command.PutUser{Name: name} }),
			one(func(name string) command.Command { return &command.DeleteUser{Name: name} }),
			namesOf(&report.Users{}, func(u catalog.User) string { return u.Name }),
		},
		"vhosts": {
			one(func(name string) command.Command { return &command.PutVHost{VHost: command.VHost{Name: name}} }),
			one(func(name string) command.Command { return &command.DeleteVHost{Name: name} }),
			namesOf(&report.VHosts{}, func(v report.VHostInfo) string { return v.Name }),
		},
	}
}

func TestWhatOutlastsAListingIsInItOnce(t *testing.T) {
	const count = 2*report.PageSize + 100
	for kind, c := range churners() {
		t.Run(kind, func(t *testing.T) {
			o := newOperator(t)
			o.conn++
			o.send(&command.OpenConnection{VHost: "/", User: catalog.DefaultUser, Protocol: message.AMQP091}, &command.OpenChannel{Channel: 1})
			o.declare("q")
			name := func(n int) string { return fmt.Sprint("n", n) }
			var commands []command.Command
			for n := range count {
				commands = append(commands, c.add(name(n), n)...)
			}
			o.send(commands...)

			// Each pause removes an eighth of them, on both sides of the cursor, and adds a few.
			pauses, removed := 0, map[string]bool{}
			listed := c.list(o, func() {
				commands = nil
				for n := pauses; n < count; n += 8 {
					commands, removed[name(n)] = append(commands, c.remove(name(n), n)...), true
				}
				for n := count + 50*pauses; n < count+50*(pauses+1); n++ {
					commands = append(commands, c.add(name(n), n)...)
				}
				o.send(commands...)
				pauses++
			})
			times := map[string]int{}
			for _, name := range listed {
				times[name]++
			}
			for n := range count {
				if got := times[name(n)]; got > 1 || got == 0 && !removed[name(n)] {
					t.Fatalf("%s is listed %d times", name(n), got)
				}
			}
			if pauses == 0 {
				t.Error("the listing had one page")
			}
		})
	}
}

func TestAListingKeepsToItsVirtualHost(t *testing.T) {
	o := newOperator(t)
	var steps []command.ImportStep
	for _, vhost := range []string{"a", "ab", "b"} {
		steps = append(steps, command.ImportStep{Command: &command.PutVHost{VHost: command.VHost{Name: vhost}}})
		for n := range report.PageSize + 1 {
			steps = append(steps, command.ImportStep{VHost: vhost, Command: &command.DeclareQueue{Name: strconv.Itoa(n)}})
		}
	}
	o.must(&command.Import{Steps: steps})
	m := o.node.Machine

	sums := map[string]int{}
	for _, part := range listAll(t, m, &report.QueueTotals{Except: []string{"a"}}) {
		sums[part.VHost] += part.Queues
	}
	if want := map[string]int{"ab": report.PageSize + 1, "b": report.PageSize + 1}; !maps.Equal(sums, want) {
		t.Errorf("the sums are %v, want %v", sums, want)
	}
	if got := len(listAll(t, m, &report.Queues{VHost: "a"})); got != report.PageSize+1 {
		t.Errorf("a has %d queues", got)
	}
	if got := listBetween(t, m, &report.Queues{VHost: "a"}, func() { o.must(&command.DeleteVHost{Name: "a"}) }); len(got) != report.PageSize {
		t.Errorf("%d queues are listed of a virtual host that went after the first page", len(got))
	}
	if _, err := m.Answer(&report.Queues{VHost: "a"}); err == nil || err.Code != command.NotFound {
		t.Errorf("a missing virtual host is answered with %v", err)
	}
	if _, err := m.Answer(&report.NamedQueues{Names: make([]report.Name, report.PageSize+1)}); err == nil || err.Code != command.LimitExceeded {
		t.Errorf("too many names are answered with %v", err)
	}
}
