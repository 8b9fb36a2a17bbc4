package cluster_test

import (
	"crypto/sha256"
	"encoding/hex"
	"strconv"
	"time"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
)

// An effectHash sums up what a digest cannot show: the effects that clients get,
// and when the machine asks for a Tick.
//
// It hashes a line of name=value pairs for each effect. Zero values are left out, so
// a field of a later level can be added here without changing an earlier level's
// hashes. Also left out are an effect's After, which depends on when the store
// commits, and the wording of errors, which is free.
type effectHash struct{ text []byte }

// take returns the hash of all that was added since the last call.
func (h *effectHash) take() string {
	sum := sha256.Sum256(h.text)
	h.text = h.text[:0]
	return hex.EncodeToString(sum[:8])
}

func (h *effectHash) line(name string) { h.text = append(h.text, "\n"+name...) }

func (h *effectHash) number(name string, n uint64) {
	if n != 0 {
		h.text = strconv.AppendUint(append(h.text, " "+name+"="...), n, 10)
	}
}

func (h *effectHash) flag(name string, set bool) {
	if set {
		h.number(name, 1)
	}
}

// bytes adds the length first, so that nothing needs quoting.
func (h *effectHash) bytes(name string, b []byte) {
	h.number(name, uint64(len(b)))
	h.text = append(h.text, b...)
}

func (h *effectHash) string(name, s string) { h.bytes(name, []byte(s)) }

func (h *effectHash) strings(name string, list []string) {
	for _, s := range list {
		h.line(name)
		h.string("text", s)
	}
}

// table adds the stored form, which a level fixes.
func (h *effectHash) table(name string, t message.Table) {
	if len(t) > 0 {
		h.bytes(name, codec.Encode(func(w *codec.Walker) { w.Table(&t) }))
	}
}

// endEntry ties the effects so far to their entry, so that work cannot move between a command and a Tick unseen.
func (h *effectHash) endEntry(deadline time.Time) {
	h.line("end")
	if !deadline.IsZero() {
		h.number("deadline", uint64(deadline.UnixMilli()))
	}
}

func (h *effectHash) add(effects []command.Effect) {
	for _, e := range effects {
		h.line("effect")
		h.number("kind", uint64(e.Kind))
		h.number("connection", uint64(e.Conn))
		h.number("channel", uint64(e.Channel))
		h.number("verdict", uint64(e.Verdict))
		h.flag("redelivered", e.Redelivered)
		h.flag("settled", e.Settled)
		h.number("failures", uint64(e.Failures))
		h.flag("counted", e.Counted)
		h.flag("resumed", e.Resumed)
		h.number("tag", e.Tag)
		h.number("last", e.Last)
		h.string("consumer", e.Consumer)
		h.string("queue", e.Queue)
		if e.Message != nil {
			h.addMessage(e.Message)
		}
		if e.Reply != nil {
			h.addReply(e.Reply)
		}
	}
}

func (h *effectHash) addMessage(m *message.Message) {
	h.line("message")
	h.number("format", uint64(m.Format))
	h.bytes("data", m.Data)
	h.number("split", uint64(m.Split))
	h.string("exchange", m.Exchange)
	h.string("key", m.RoutingKey)
	h.number("arrived", uint64(m.Arrived))
	h.flag("has-ttl", m.HasTTL)
	h.number("ttl", uint64(m.TTL))
	h.number("origin", m.Origin)
	h.number("priority", uint64(m.Priority))
	h.flag("durable", m.Durable)
	if m.Extra == nil {
		return
	}
	h.number("unattended", uint64(m.Extra.Unattended))
	h.table("annotations", m.Extra.Annotations)
	h.strings("cc", m.Extra.CC)
	h.strings("bcc", m.Extra.BCC)
	for _, d := range m.Extra.Deaths {
		h.line("death")
		h.string("queue", d.Queue)
		h.string("reason", d.Reason)
		h.string("exchange", d.Exchange)
		h.string("last-exchange", d.LastExchange)
		h.number("count", d.Count)
		h.number("first", uint64(d.First))
		h.number("last", uint64(d.Last))
		h.flag("had-ttl", d.HadTTL)
		h.number("ttl", uint64(d.TTL))
		h.strings("key", d.RoutingKeys)
	}
}

func (h *effectHash) addReply(r *command.Reply) {
	h.line("reply")
	h.number("ref", uint64(r.Ref))
	h.string("name", r.Name)
	h.number("messages", r.Messages)
	h.number("consumers", r.Consumers)
	h.flag("created", r.Created)
	if r.Err != nil {
		h.line("error")
		h.number("code", uint64(r.Err.Code))
		h.string("queue", r.Err.Queue)
	}
	for _, p := range r.Problems {
		h.line("problem")
		h.number("step", uint64(p.Step))
	}
	if r.Link != nil {
		h.addLink(r.Link)
	}
	if r.Queue != nil {
		h.addDescription(r.Queue)
	}
	if p := r.Progress; p != nil {
		h.line("progress")
		h.number("moved", p.Moved)
		h.number("skipped", p.Skipped)
		h.number("stranded", p.Stranded)
		h.flag("done", p.Done)
		h.number("next", uint64(p.Next))
		h.number("began", uint64(p.Began))
	}
}

func (h *effectHash) addLink(l *command.LinkState) {
	h.line("link")
	h.number("last-tag", l.LastTag)
	for _, tag := range l.Deliveries {
		h.number("delivery", tag)
	}
	for _, receipt := range l.Publishes {
		h.line("receipt")
		h.string("key", receipt.Key)
		h.number("verdict", uint64(receipt.Verdict))
	}
}

func (h *effectHash) addDescription(q *command.QueueDescription) {
	h.line("description")
	h.string("type", q.Type)
	h.flag("durable", q.Durable)
	h.flag("exclusive", q.Exclusive)
	h.flag("auto-delete", q.AutoDelete)
	h.table("arguments", q.Args)
	for _, args := range q.Bindings {
		h.line("binding")
		h.table("arguments", args)
	}
}
