package broker_test

// Each file in testdata/scripts tells one behaviour. A command is a line. If it
// has effects, a line of dashes follows, then the effects, then a blank line:
//
//	@a consume q prefetch=1
//	publish m1 m2 key=q
//	----
//	a gets m1
//
// "@a" picks the client, and "@a.2" a second channel of its connection. Channels
// open on first use. Options that a command does not know are its arguments or
// headers. Plain replies and confirms of stored messages are checked but not
// shown. An effect that ends in "..." matches by its beginning, and one that
// starts with "standalone:" or "replica:" is expected only there.

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/level"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/storage"
)

// scriptStart is the time at which each script begins.
const scriptStart message.Millis = 1_000_000

func TestScripts(t *testing.T) {
	paths, err := filepath.Glob("testdata/scripts/*")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no scripts: %v", err)
	}
	for _, path := range paths {
		for _, mode := range []string{"standalone", "replica"} {
			for at := level.First; at <= level.Highest; at++ {
				t.Run(fmt.Sprintf("%s/%s/level-%d", filepath.Base(path), mode, at), func(t *testing.T) {
					t.Parallel()
					scriptRun(t, path, mode, at)
				})
			}
		}
	}
}

func scriptRun(t *testing.T, path, mode string, at level.Level) {
	text, err := os.ReadFile(path)
	s := &scriptRunner{t: t, disk: vfs.NewMem(), replica: mode == "replica", level: at, now: scriptStart}
	s.check(err)
	s.open()
	defer func() { s.check(s.store.Close()) }()
	s.start()
	lines := append(strings.Split(string(text), "\n"), "")
	for i := 0; i < len(lines); i++ {
		cmd := lines[i]
		if cmd == "" || cmd[0] == '#' {
			continue
		}
		s.where, s.out = fmt.Sprintf("%s:%d: %s", path, i+1, cmd), nil
		var want []string
		if lines[i+1] == "----" {
			for i += 2; lines[i] != ""; i++ {
				only, effect, _ := strings.Cut(lines[i], ": ")
				if only == mode {
					want = append(want, effect)
				} else if only != "standalone" && only != "replica" {
					want = append(want, lines[i])
				}
			}
		}
		s.perform(scriptParse(cmd))
		if !slices.EqualFunc(s.out, want, scriptMatches) {
			t.Errorf("%s\ngot:\n\t%s\nwant:\n\t%s", s.where, strings.Join(s.out, "\n\t"), strings.Join(want, "\n\t"))
		}
	}
}

func scriptMatches(got, want string) bool {
	prefix, open := strings.CutSuffix(want, "...")
	return got == want || open && strings.HasPrefix(got, prefix)
}

// A scriptRunner plays the log and the clients.
type scriptRunner struct {
	level   level.Level
	t       *testing.T
	where   string
	out     []string
	disk    vfs.FS
	replica bool
	now     message.Millis
	store   *storage.Store
	machine *broker.Machine

	serial     uint32
	conns      map[string]command.ConnID
	channels   map[string]*scriptChannel
	deliveries []command.Effect
}

type scriptChannel struct {
	name string
	conn command.ConnID
	on   command.On
	// publishes wait for the transaction to end.
	publishes []*command.Publish
}

func (s *scriptRunner) check(err error) {
	if err != nil {
		s.t.Fatalf("%s: %v", s.where, err)
	}
}

func (s *scriptRunner) print(format string, args ...any) {
	s.out = append(s.out, fmt.Sprintf(format, args...))
}

func (s *scriptRunner) open() {
	var err error
	s.store, err = storage.Open(storage.Options{Dir: "data", FS: s.disk, Logger: zerolog.Nop(), Replicated: s.replica})
	s.check(err)
	s.check(s.store.Raise(s.level))
	s.machine = broker.Load(s.store, func(m *message.Message) message.View { return scriptView{m} })
}

func (s *scriptRunner) reload() {
	s.machine.Save()
	s.check(s.store.Sync())
	if s.replica {
		s.check(s.store.Flush())
	}
	s.check(s.store.Close())
	s.open()
}

// start begins an incarnation, which has no clients yet.
func (s *scriptRunner) start() {
	s.conns, s.channels, s.deliveries = map[string]command.ConnID{}, map[string]*scriptChannel{}, nil
	if !s.replica {
		s.apply(0, &command.Restart{})
	}
	s.apply(0, &command.NodeUp{})
}

// apply gives a replica its commands as a log would: encoded, and then decoded.
func (s *scriptRunner) apply(conn command.ConnID, commands ...command.Command) []command.Effect {
	batch := command.Batch{Conn: conn, Commands: commands}
	if s.replica {
		w := codec.Reader(codec.Encode(batch.Walk))
		batch = command.Batch{}
		batch.Walk(&w)
		s.check(w.Err())
	}
	effects := s.machine.Apply(s.now, batch, nil)
	s.store.Trim()
	return effects
}

// wait lets time pass, and ticks only when the machine asks for it.
func (s *scriptRunner) wait(d message.Millis) {
	end := s.now + d
	for range 10_000 {
		at, ok := s.machine.Deadline()
		if !ok || at > end {
			s.now = end
			return
		}
		s.now = max(s.now, at)
		s.show(s.apply(0, &command.Tick{}))
	}
	s.t.Fatalf("%s: the machine never stops asking for ticks", s.where)
}

func (s *scriptRunner) channel(name string) *scriptChannel {
	if ch := s.channels[name]; ch != nil {
		return ch
	}
	s.serial++
	client, _, _ := strings.Cut(name, ".")
	if s.conns[client] == 0 {
		s.conns[client] = s.machine.Incarnation("").Conn(uint64(s.serial))
		s.apply(s.conns[client], &command.OpenConnection{VHost: catalog.DefaultVHost, User: catalog.DefaultUser, Protocol: message.AMQP091})
	}
	ch := &scriptChannel{name: name, conn: s.conns[client], on: command.On{Channel: command.ChannelID(s.serial)}}
	s.channels[name] = ch
	s.apply(ch.conn, &command.OpenChannel{Channel: ch.on.Channel})
	return ch
}

func (s *scriptRunner) owner(e command.Effect) string {
	for name, ch := range s.channels {
		if ch.on.Channel == e.Channel {
			return name
		}
	}
	return ""
}

func (s *scriptRunner) show(effects []command.Effect) {
	for _, e := range effects {
		switch who := s.owner(e); {
		case who == "": // its client has gone
		case e.Kind == command.Delivered:
			s.deliveries = append(s.deliveries, e)
			s.print("%s gets %s", cmp.Or(e.Consumer, who), scriptDescribe(e))
		case e.Kind == command.Returned:
			s.print("%s returned", scriptBody(e.Message))
		case e.Kind == command.Failed:
			s.print("%s fails: %s", who, scriptError(e.Reply.Err))
			delete(s.channels, who)
		case e.Kind == command.Cancelled:
			s.print("%s cancelled: %s", e.Consumer, scriptError(e.Reply.Err))
		case e.Kind == command.Flowed:
			s.print("%s flow count=%d limit=%d ready=%d", e.Consumer, e.Tag, e.Last, e.Reply.Messages)
		}
	}
}

// call applies a command that must be answered, and returns the answer unless it is a refusal.
func (s *scriptRunner) call(ch *scriptChannel, c command.Command) (answer command.Effect, ok bool) {
	effects := s.apply(ch.conn, c)
	s.show(effects)
	i := slices.IndexFunc(effects, func(e command.Effect) bool {
		return e.Conn == ch.conn && (e.Kind == command.Replied || e.Kind == command.Confirmed || e.Kind == command.Failed ||
			e.Kind == command.Delivered && e.Reply != nil)
	})
	if i < 0 {
		s.t.Fatalf("%s: no answer", s.where)
	}
	return effects[i], effects[i].Kind != command.Failed
}

func (s *scriptRunner) perform(l *scriptLine) {
	switch l.verb {
	case "wait":
		ms, err := strconv.Atoi(l.words[0])
		s.check(err)
		s.wait(message.Millis(ms))
	case "restart", "crash": // a crash comes just after a sync
		if l.verb == "restart" && !s.replica {
			s.apply(0, &command.Shutdown{})
		}
		s.reload()
		s.now += message.Millis(l.number("after"))
		s.start()
	case "counters":
		status, _ := s.machine.Answer(&report.Status{})
		c := status.(report.StatusInfo).Dropped
		s.print("cycles=%d unrouted=%d delayed-unrouted=%d", c.DeadLetterCycles, c.DeadLettersUnrouted, c.DelayedUnrouted)
	case "publish":
		s.publish(s.channel(cmp.Or(l.client, "main")), l)
	case "ack", "reject", "release", "return", "fail":
		s.settle(l)
	default:
		s.request(s.channel(cmp.Or(l.client, "main")), l)
	}
	if s.replica {
		s.reload()
	}
	s.wait(0)
}

func (s *scriptRunner) request(ch *scriptChannel, l *scriptLine) {
	on, name := ch.on, append(l.words, "")[0]
	switch l.verb {
	case "exchange":
		c := &command.DeclareExchange{On: on, Name: name, Type: l.text("type"), Durable: !l.flag("transient"),
			Passive: l.flag("passive"), AutoDelete: l.flag("auto-delete"), Internal: l.flag("internal")}
		c.Args = l.options
		s.call(ch, c)
	case "queue":
		c := &command.DeclareQueue{On: on, Name: name, Durable: !l.flag("transient"), Exclusive: l.flag("exclusive"),
			AutoDelete: l.flag("auto-delete"), Temporary: l.flag("temporary"), Generated: l.flag("generated")}
		c.Args = l.options
		s.call(ch, c)
	case "bind", "unbind":
		c := &command.Bind{On: on, Source: name, Destination: l.words[1], Key: l.text("key"),
			ToExchange: l.flag("exchange"), Remove: l.verb == "unbind"}
		c.Args = l.options
		s.call(ch, c)
	case "consume":
		c := &command.Consume{On: on, Queue: name, Consumer: cmp.Or(l.text("as"), ch.name), Prefetch: uint32(l.number("prefetch")),
			NoAck: l.flag("no-ack"), Exclusive: l.flag("exclusive"), Credited: l.flag("credited")}
		c.Args = l.options
		s.call(ch, c)
	case "cancel":
		s.call(ch, &command.Cancel{On: on, Consumer: cmp.Or(name, ch.name)})
	case "credit":
		s.show(s.apply(ch.conn, &command.Credit{On: on, Consumer: ch.name, Limit: l.number("limit"), Drain: l.flag("drain"), Echo: l.flag("echo")}))
	case "grant":
		s.show(s.apply(ch.conn, &command.Grant{Channel: on.Channel, Bytes: uint32(l.number("bytes"))}))
	case "prefetch":
		s.call(ch, &command.Prefetch{On: on, Count: uint32(l.number("count"))})
	case "pause", "resume":
		s.call(ch, &command.Pause{On: on, Paused: l.verb == "pause"})
	case "target":
		s.call(ch, &command.Target{On: on, Name: name})
	case "get":
		if e, _ := s.call(ch, &command.Get{On: on, Queue: name, NoAck: l.flag("no-ack")}); e.Kind == command.Replied {
			s.print("empty")
		}
	case "take":
		for _, queue := range l.words {
			s.take(ch, queue)
		}
	case "count":
		if e, ok := s.call(ch, &command.DeclareQueue{On: on, Name: name, Passive: true}); ok {
			s.print("ready=%d consumers=%d", e.Reply.Messages, e.Reply.Consumers)
		}
	case "purge":
		if e, ok := s.call(ch, &command.PurgeQueue{On: on, Name: name}); ok {
			s.print("purged %d", e.Reply.Messages)
		}
	case "delete-queue":
		if e, ok := s.call(ch, &command.DeleteQueue{On: on, Name: name, IfUnused: l.flag("if-unused"), IfEmpty: l.flag("if-empty")}); ok {
			s.print("deleted %d", e.Reply.Messages)
		}
	case "delete-exchange":
		s.call(ch, &command.DeleteExchange{On: on, Name: name, IfUnused: l.flag("if-unused")})
	case "commit":
		s.call(ch, &command.Commit{On: on, Txn: 1, Publishes: ch.publishes})
		ch.publishes = nil
	case "rollback":
		s.call(ch, &command.Rollback{On: on, Txn: 1})
		ch.publishes = nil
	case "close":
		delete(s.channels, ch.name)
		s.call(ch, &command.CloseChannel{On: on})
	case "disconnect":
		maps.DeleteFunc(s.channels, func(_ string, other *scriptChannel) bool { return other.conn == ch.conn })
		delete(s.conns, ch.name)
		s.call(ch, &command.CloseConnection{})
	default:
		s.t.Fatalf("%s: unknown command", s.where)
	}
}

// take empties a queue, and lists its bodies. A long list shows only its ends.
func (s *scriptRunner) take(ch *scriptChannel, queue string) {
	var bodies []string
	for {
		effects := s.apply(ch.conn, &command.Get{On: ch.on, Queue: queue, NoAck: true})
		if len(effects) != 1 || effects[0].Kind != command.Delivered {
			s.show(effects)
			break
		}
		bodies = append(bodies, scriptBody(effects[0].Message))
	}
	if n := len(bodies); n > 20 {
		bodies = []string{bodies[0], "to", bodies[n-1], fmt.Sprintf("(%d)", n)}
	}
	s.print("%s", strings.Join(append([]string{queue + ":"}, bodies...), " "))
}

// publish sends each word as a body. With times=N, a word becomes N numbered bodies.
func (s *scriptRunner) publish(ch *scriptChannel, l *scriptLine) {
	p := command.Publish{On: ch.on, Tag: 1, Mandatory: l.flag("mandatory")}
	m := &p.Message
	m.Format, m.Exchange, m.RoutingKey = message.AMQP091, l.text("to"), l.text("key")
	m.Durable, m.Priority = !l.flag("transient"), uint8(l.number("priority"))
	_, m.HasTTL = l.options.Get("ttl")
	m.TTL = message.Millis(l.number("ttl"))
	if cc, bcc := l.list("cc"), l.list("bcc"); cc != nil || bcc != nil {
		m.Extra = &message.Extra{CC: cc, BCC: bcc}
	}
	inTransaction, padding, bodies := l.flag("tx"), strings.Repeat(" ", int(l.number("pad"))), l.words
	if times := l.number("times"); times > 0 {
		bodies = nil
		for i := range times {
			bodies = append(bodies, fmt.Sprint(l.words[0], i+1))
		}
	}
	var headers []byte
	if len(l.options) > 0 {
		headers = codec.Encode(func(w *codec.Walker) { w.Table(&l.options) })
	}
	for _, body := range bodies {
		p := p
		p.Message.Data, p.Message.Split = slices.Concat(headers, []byte(body+padding)), uint32(len(headers))
		if inTransaction {
			ch.publishes = append(ch.publishes, &p)
			continue
		}
		switch e, _ := s.call(ch, &p); e.Verdict {
		case command.Unrouted:
			s.print("%s unrouted", body)
		case command.Refused:
			s.print("%s refused: %s", body, scriptError(e.Reply.Err))
		}
	}
}

// settle decides the latest delivery of each body, to the line's client if it names one.
func (s *scriptRunner) settle(l *scriptLine) {
	c := command.Settle{Strict: true, Answer: true, Outcome: map[string]command.Outcome{
		"ack": command.Accept, "reject": command.Reject, "release": command.Release, "return": command.Nack, "fail": command.Fail,
	}[l.verb]}
	if l.flag("tx") {
		c.Txn = 1
	}
	multiple := l.flag("multiple")
	for _, body := range l.words {
		var ch *scriptChannel
		for _, e := range s.deliveries {
			if who := s.owner(e); scriptBody(e.Message) == body && who == cmp.Or(l.client, who) {
				ch, c.First, c.Last = s.channels[who], e.Tag, e.Tag
			}
		}
		if ch == nil {
			s.t.Fatalf("%s: no open channel has had %s", s.where, body)
		}
		c.On, c.Annotations = ch.on, l.options
		if multiple {
			c.First = 0
		}
		s.call(ch, new(c))
	}
}

func scriptBody(m *message.Message) string { return strings.TrimSpace(string(m.Data[m.Split:])) }

func scriptDescribe(e command.Effect) string {
	m := e.Message
	text := scriptBody(m)
	if e.Redelivered {
		text += " redelivered"
	}
	if e.Counted && e.Failures > 0 {
		text += fmt.Sprintf(" count=%d", e.Failures)
	}
	for _, f := range m.Annotations() {
		text += fmt.Sprintf(" %s=%v", f.Name, f.Value)
	}
	if len(m.Deaths()) > 0 {
		text += fmt.Sprintf(" via=%s/%s", m.Exchange, m.RoutingKey)
	}
	for _, d := range m.Deaths() {
		text += fmt.Sprintf(" {%s %s count=%d at=%d via=%s/%s", d.Queue, d.Reason, d.Count, d.First-scriptStart, d.Exchange, strings.Join(d.RoutingKeys, ","))
		if d.HadTTL {
			text += fmt.Sprintf(" ttl=%d", d.TTL)
		}
		text += "}"
	}
	return text
}

func scriptError(err *command.Error) string {
	return map[command.Code]string{
		command.NotFound: "404", command.PreconditionFailed: "406", command.AccessRefused: "403", command.ResourceLocked: "405",
		command.NotAllowed: "530", command.NotImplemented: "540", command.ResourceDeleted: "deleted", command.QueueFull: "full",
	}[err.Code] + " " + strings.ReplaceAll(err.Text, " in vhost '/'", "")
}

// A scriptView reads the table that comes before a script's body. The header id is the message id.
type scriptView struct{ *message.Message }

func (v scriptView) Header(name string) (message.Value, bool) {
	var headers message.Table
	if v.Split > 0 {
		w := codec.Reader(v.Data[:v.Split])
		w.Table(&headers)
	}
	return slices.Concat(v.Annotations(), headers).Get(name)
}

func (v scriptView) Property(p message.Property) (message.Value, bool) {
	if p != message.MessageID {
		return nil, false
	}
	return v.Header("id")
}

func (v scriptView) BodySize() int { return len(v.Data) - int(v.Split) }

// A scriptLine is a command. Reading a flag or an option removes it.
type scriptLine struct {
	client, verb string
	words        []string
	options      message.Table
}

func scriptParse(line string) *scriptLine {
	l, words := new(scriptLine), strings.Fields(line)
	if client, ok := strings.CutPrefix(words[0], "@"); ok {
		l.client, words = client, words[1:]
	}
	l.verb = words[0]
	for _, word := range words[1:] {
		if name, value, ok := strings.Cut(word, "="); ok {
			l.options = append(l.options, message.Field{Name: name, Value: scriptValue(value)})
		} else {
			l.words = append(l.words, strings.Trim(word, "'"))
		}
	}
	return l
}

// scriptValue reads 1, int16:1, time:1 (from the script's start), true, void, [a,b], 'text' or text.
func scriptValue(text string) message.Value {
	kind, digits, _ := strings.Cut(text, ":")
	n, err := strconv.ParseInt(cmp.Or(digits, kind), 10, 64)
	switch {
	case err == nil && kind == "int16":
		return int16(n)
	case err == nil && kind == "time":
		return message.Timestamp(int64(scriptStart) + n)
	case err == nil:
		return n
	case text == "true" || text == "false":
		return text == "true"
	case text == "void":
		return nil
	case strings.HasPrefix(text, "["):
		var list message.Array
		for item := range strings.SplitSeq(strings.Trim(text, "[]"), ",") {
			list = append(list, scriptValue(item))
		}
		return list
	}
	return strings.Trim(text, "'")
}

func (l *scriptLine) flag(name string) bool {
	i := slices.Index(l.words, name)
	if i >= 0 {
		l.words = slices.Delete(l.words, i, i+1)
	}
	return i >= 0
}

func (l *scriptLine) text(name string) string {
	v, ok := l.options.Get(name)
	if !ok {
		return ""
	}
	l.options = l.options.Without(name)
	return fmt.Sprint(v)
}

func (l *scriptLine) number(name string) uint64 {
	n, _ := strconv.ParseUint(l.text(name), 10, 64)
	return n
}

func (l *scriptLine) list(name string) []string {
	if text := l.text(name); text != "" {
		return strings.Split(text, ",")
	}
	return nil
}
