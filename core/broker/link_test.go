package broker_test

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/core/store"
)

// A keeper is the user "app", who leaves links behind. It has a queue "q" and an exchange "x".
type keeper struct {
	*wildRun
	node *rig
	conn command.ConnID
	// serial numbers its connections.
	serial uint64
}

var (
	keeperOwn  = command.On{Channel: 1}
	keeperLink = command.On{Channel: 2}
)

func newKeeper(t *testing.T, replicated, raised bool) *keeper {
	t.Parallel()
	k := &keeper{node: newRig(t, replicated, 1<<20)}
	k.wildRun = newWildRun(t, 0, k.node)
	if raised {
		k.node.raise()
	}
	k.apply(0, &command.NodeUp{}, &command.PutUser{Name: "app"})
	k.permit()
	k.connect(nil)
	k.must(&command.DeclareQueue{On: keeperOwn, Name: "q", Durable: true}, &command.DeclareExchange{On: keeperOwn, Name: "x", Type: "fanout", Durable: true})
	return k
}

func (k *keeper) permit() {
	k.apply(0, &command.SetPermission{User: "app", Permission: access.Permission{VHost: "/", Configure: ".*", Write: ".*", Read: ".*"}})
}

func (k *keeper) connect(token *command.Token) {
	k.serial++
	k.conn = k.node.Incarnation("").Conn(k.serial)
	k.must(&command.OpenConnection{VHost: "/", User: "app", Protocol: message.AMQP10, Token: token}, &command.OpenChannel{Channel: 1})
}

// try applies commands that leave no task, and returns their effects and the first refusal.
func (k *keeper) try(commands ...command.Command) (effects []command.Effect, refusal string) {
	k.Helper()
	for _, c := range commands {
		effects = append(effects, k.node.apply(k.now, command.Batch{Conn: k.conn, Commands: []command.Command{c}})...)
	}
	for _, e := range effects {
		if e.Kind == command.Cut {
			k.Fatal("the batch was cut")
		}
		if e.Reply != nil && e.Reply.Err != nil && refusal == "" {
			refusal = e.Reply.Err.Text
		}
	}
	return effects, refusal
}

func (k *keeper) must(commands ...command.Command) []command.Effect {
	k.Helper()
	effects, refusal := k.try(commands...)
	if refusal != "" {
		k.Fatal(refusal)
	}
	return effects
}

func (k *keeper) refused(want string, commands ...command.Command) {
	k.Helper()
	if _, refusal := k.try(commands...); !strings.Contains(refusal, want) {
		k.Fatalf("the refusal is %q, and lacks %q", refusal, want)
	}
}

func lastingLink(name, node string, publishes bool) []command.Command {
	return []command.Command{&command.OpenChannel{Channel: 2}, &command.Attach{
		On: keeperLink, Name: name, Node: node, Publishes: publishes, Recoverable: true, Durable: true, Expiry: command.ExpireNever,
	}}
}

func consumingLink(name string) []command.Command {
	return append(lastingLink(name, "move q", false), &command.Consume{On: keeperLink, Queue: "q", Consumer: "c", Abandon: command.Accept})
}

func publishingLink(name string) []command.Command {
	return append(lastingLink(name, "/exchanges/x/key", true), &command.Target{On: keeperLink, Name: "x", IsExchange: true})
}

func (k *keeper) suspend() { k.must(&command.CloseChannel{On: keeperLink, Suspend: true}) }

func (k *keeper) keep(count int, link func(name string) []command.Command) {
	for i := range count {
		k.must(link(fmt.Sprint(k.serial, "-", i))...)
		k.suspend()
	}
}

func (k *keeper) fill(count int) {
	m := plainMessage(nil, 0)
	m.RoutingKey, m.Durable = "q", true
	for range count {
		k.must(&command.Publish{On: keeperOwn, Message: m})
	}
}

func remembered(key int) command.Command {
	m := plainMessage(nil, 0)
	m.Exchange = "x"
	on := command.On{Channel: 2, Soft: true}
	return &command.Publish{On: on, Tag: 1, Message: m, Link: &command.LinkPublish{Remember: true, Key: fmt.Sprint(key)}}
}

func (k *keeper) kept() []report.KeptLink { return listAll(k, k.node.Machine, &report.KeptLinks{}) }

func (k *keeper) equal(what string, got, want int) {
	k.Helper()
	if got != want {
		k.Fatalf("%s: got %d, want %d", what, got, want)
	}
}

func (k *keeper) ready() int {
	return int(listAll(k, k.node.Machine, &report.Queues{})[0].Ready)
}

func (k *keeper) finish() {
	for k.due() {
		k.apply(0, &command.Tick{})
	}
	k.node.check(k.node.CheckLinkAccounts())
}

func (k *keeper) countRecords(kind store.Kind) (count int) {
	k.node.checkpoint()
	store.Each(k.node.store, kind, func(_, _ []byte) { count++ })
	return count
}

func TestKeptLinksCountAsChannels(t *testing.T) {
	k := newKeeper(t, false, true)
	k.apply(0, &command.SetLimit{User: "app", Name: command.MaxChannels, Value: 4})
	k.keep(3, publishingLink)
	k.refused("limit of (4): max-channels counts the user's 3 kept links", publishingLink("new")...)
	k.refused("max-channels", &command.OpenChannel{Channel: 2}, &command.Attach{On: keeperLink, Name: "passing"})
	k.must(publishingLink("1-0")...)
	k.suspend()

	k.conn = k.node.Incarnation("").Conn(9)
	k.refused("max-channels", &command.OpenConnection{VHost: "/", User: "app", Protocol: message.AMQP091}, &command.OpenChannel{Channel: 1})
	k.must(&command.DeleteLinks{VHost: "/", ID: k.kept()[0].ID}, &command.OpenChannel{Channel: 1})
}

func TestKeptLinksAreBoundedByDefault(t *testing.T) {
	k := newKeeper(t, false, true)
	k.keep(command.DefaultMaxKeptLinks, publishingLink)
	k.refused("has 20000 links that are or can be kept, and max-kept-links is 20000", publishingLink("new")...)
	k.must(publishingLink("1-0")...)
	k.suspend()
	k.apply(0, &command.SetLimit{User: "app", Name: command.MaxKeptLinks, Value: 30_000})
	k.must(publishingLink("new")...)
}

func TestNamesOfLinksAreBounded(t *testing.T) {
	k := newKeeper(t, false, true)
	long := strings.Repeat("n", 64<<10)
	attach := func(c command.Attach) []command.Command {
		c.On, c.Expiry = keeperLink, command.ExpireNever
		return []command.Command{&command.OpenChannel{Channel: 2}, &c}
	}
	k.refused("name of link", attach(command.Attach{Name: long[:4097]})...)
	k.refused("container id of link", attach(command.Attach{Container: long[:4097]})...)
	k.refused("65537 bytes, and the limit is 65536", attach(command.Attach{Recoverable: true, Terminus: long + "n"})...)

	k.apply(0, &command.SetLimit{User: "app", Name: command.MaxKeptLinkBytes, Value: 100_000})
	k.must(attach(command.Attach{Name: "small", Recoverable: true})...)
	k.suspend()
	for range 2 {
		k.must(attach(command.Attach{Name: "large", Recoverable: true, Terminus: long})...)
		k.suspend()
	}
	k.refused("max-kept-link-bytes is 100000", attach(command.Attach{Name: "other", Recoverable: true, Terminus: long})...)
	k.refused("max-kept-link-bytes is 100000", attach(command.Attach{Name: "small", Recoverable: true, Terminus: long})...)
	k.equal("kept links", len(k.kept()), 2)
}

func TestWhatLinksHoldIsBounded(t *testing.T) {
	k := newKeeper(t, false, true)
	k.apply(0, &command.SetLimit{User: "app", Name: command.MaxKeptLinkBytes, Value: 10_000})
	k.keep(1, publishingLink)
	k.fill(100)
	k.keep(1, consumingLink)
	held := k.kept()[1].Unsettled
	if bytes := k.kept()[0].Bytes + k.kept()[1].Bytes; bytes < 10_000 || bytes > 10_200 {
		t.Fatalf("with %d deliveries the links take %d bytes", held, bytes)
	}
	k.refused("max-kept-link-bytes is 10000", consumingLink("new")...)

	k.must(publishingLink("1-0")...)
	for key := range 8 {
		k.must(remembered(key))
	}
	k.refused("max-kept-link-bytes is 10000", remembered(8))
	k.must(&command.Forget{On: keeperLink, Keys: []string{"0"}}, remembered(8))
	k.suspend()

	// However low the limit, a consumer that settles gets everything.
	k.apply(0, &command.SetLimit{User: "app", Name: command.MaxKeptLinkBytes, Value: 0})
	k.must(consumingLink("1-0")...)
	for left := 100 - held; left > 0; left -= 8 {
		k.equal("ready messages", k.ready(), left)
		k.must(&command.Settle{On: keeperLink, Last: math.MaxUint64, Outcome: command.Accept})
	}
	k.equal("ready messages", k.ready(), 0)
}

// Each cause ends few links in a step, at whichever level they were kept, and survives a restart half-way.
func TestKeptLinksGoWithWhatTheyNeed(t *testing.T) {
	const each, perStep = 600, 4096/16 + 1
	causes := map[string]struct {
		command     command.Command
		left, ready int
	}{
		"queue":      {&command.DeleteQueue{On: keeperOwn, Name: "q"}, each, 0},
		"exchange":   {&command.DeleteExchange{On: keeperOwn, Name: "x"}, each, 0},
		"permission": {&command.SetPermission{User: "app", Permission: access.Permission{VHost: "/"}, Remove: true}, 0, 5},
		"user":       {&command.DeleteUser{Name: "app"}, 0, 5},
		"operator":   {&command.DeleteLinks{User: "app"}, 0, 5},
	}
	for name, cause := range causes {
		for _, raised := range []bool{false, true} {
			t.Run(fmt.Sprint(name, " ", raised), func(t *testing.T) {
				k := newKeeper(t, true, raised)
				k.fill(5)
				k.keep(each, consumingLink)
				k.keep(each, publishingLink)
				k.node.raise()
				k.finish()
				before := len(k.kept())
				k.equal("kept links", before, 2*each)

				k.submit(k.conn, cause.command)
				for k.node.HasTasks() {
					now := len(k.kept())
					if before-now > perStep {
						t.Fatalf("one step ended %d links", before-now)
					}
					before = now
					k.node.reload()
					k.apply(0, &command.Tick{})
				}
				if before == 2*each {
					t.Fatal("one step did it all")
				}
				k.finish()
				k.equal("kept links", len(k.kept()), cause.left)
				k.equal("records of removals", k.countRecords(store.LinkRemoval), 0)
				if name != "queue" {
					k.equal("ready messages", k.ready(), cause.ready)
				}
			})
		}
	}
}

func TestANewUserOfTheSameNameResumesNoOldLink(t *testing.T) {
	k := newKeeper(t, false, true)
	k.keep(1000, publishingLink)
	k.submit(0, &command.DeleteUser{Name: "app"}, &command.PutUser{Name: "app"})
	k.permit()
	k.connect(nil)
	k.submit(k.conn, publishingLink("1-999")...)
	if len(k.backlogs[k.conn]) == 0 {
		t.Fatal("the attach did not wait")
	}
	k.apply(k.conn)
	k.suspend()
	k.equal("kept links", len(k.kept()), 1)
}

func TestATokensLinksOutlastThePermissionOfItsName(t *testing.T) {
	k := newKeeper(t, false, true)
	k.must(publishingLink("attached")...)
	k.connect(&command.Token{Scopes: []access.Scope{{Action: access.Write, Name: "."}}, Expires: message.Never})
	k.keep(1, publishingLink)
	k.apply(0, &command.SetPermission{User: "app", Permission: access.Permission{VHost: "/"}, Remove: true})
	if kept := k.kept(); len(kept) != 1 || kept[0].Link.Name != "2-0" {
		t.Fatalf("kept: %+v", kept)
	}
}

func TestALinkIsNotKeptOnceItsNodeHasGone(t *testing.T) {
	k := newKeeper(t, false, true)
	k.must(publishingLink("l")...)
	k.must(&command.DeleteExchange{On: keeperOwn, Name: "x"})
	k.suspend()
	k.equal("kept links", len(k.kept()), 0)

	k.must(&command.DeleteQueue{On: keeperOwn, Name: "q"}, &command.DeclareQueue{On: keeperOwn, Name: "q"})
	k.must(&command.DeclareExchange{On: keeperOwn, Name: "x", Type: "fanout"})
	k.keep(1, consumingLink)
	k.keep(1, publishingLink)
	k.must(append(publishingLink("unsettled"), remembered(0))...)
	k.node.reload()
	k.apply(0, &command.Restart{}, &command.NodeUp{})
	if kept := k.kept(); len(kept) != 1 || kept[0].Receipts != 1 {
		t.Fatalf("kept after a restart: %+v", kept)
	}
}

func TestTheUpgradeDropsTheLinksOfDeletedNodes(t *testing.T) {
	k := newKeeper(t, true, false)
	k.must(&command.DeclareQueue{On: keeperOwn, Name: "a/b"})
	live := []string{"", "q", "/queue", "/queue/a/b", "/queues/a%2Fb", "/amq/queue/a/b", "/exchange/x", "/exchange/x/k", "/exchanges/x", "/exchanges//k", "/topic/k"}
	dead := []string{"x", "/queue/x", "/queues/x", "/amq/queue/x", "/exchange/q", "/exchange/q/k", "/exchanges/q/k"}
	for _, address := range append(dead, live...) {
		k.must(lastingLink(address, address, true)...)
		k.suspend()
	}
	topic := lastingLink("topic", "key", true)
	topic[1].(*command.Attach).Terminus = "\xa3\x05topic"
	k.must(topic...)
	k.suspend()
	k.finish()
	k.equal("kept links at the first level", len(k.kept()), len(live)+len(dead)+1)

	k.node.raise()
	k.finish()
	var names []string
	for _, l := range k.kept() {
		names = append(names, l.Link.Name)
	}
	sameLists(t, "the kept links", names, append(live, "topic"))
}

func TestReceiptsHaveRecordsOfTheirOwn(t *testing.T) {
	const count = 1000
	k := newKeeper(t, true, false)
	resume := func(durable bool, want int) {
		t.Helper()
		k.suspend()
		k.node.reload()
		link := publishingLink("l")
		link[1].(*command.Attach).Durable = durable
		k.equal("receipts", len(k.must(link...)[0].Reply.Link.Publishes), want)
		k.finish()
		k.equal("records of receipts", k.countRecords(store.Receipt), want)
		store.Each(k.node.store, store.Channel, func(_, value []byte) {
			if len(value) > 200 {
				t.Fatalf("a channel's record has %d bytes", len(value))
			}
		})
	}
	k.must(publishingLink("l")...)
	for key := range count {
		k.must(remembered(key))
	}
	k.node.raise()
	resume(true, count)
	k.must(remembered(count), remembered(0), &command.Forget{On: keeperLink, Keys: []string{"1", "2", "unknown"}})
	resume(true, count-1)
	resume(false, count-1)
	k.must(&command.ResumePublishes{On: keeperLink, Known: []string{"0", "1", "3", "3"}})
	resume(false, 2)
	k.must(&command.CloseChannel{On: keeperLink})
	k.equal("records of receipts", k.countRecords(store.Receipt), 0)
}
