package amqp10

import (
	"time"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

const (
	// maxName is the longest name or routing key, so that AMQP 0-9-1 can carry it.
	maxName       = 255
	maxKeptHeader = 64
)

// A router makes the envelopes of one link's messages.
type router struct {
	// address is the link's target or, if that is anonymous, the parsed lastTo.
	address   codec10.Address
	anonymous bool
	// Most messages go where the one before went, and then cost no new strings.
	lastTo, lastSubject string
	// header is lastHeader decoded, which most messages share too.
	header     codec10.Header
	lastHeader string
	// forJMSTopic says that a JMS client sent the last message to a topic.
	forJMSTopic bool
}

// envelope checks a message that user has published, and fills in the command.
func (r *router) envelope(p *command.Publish, data []byte, user string, limits *protocol.Limits) *codec10.Error {
	m := &p.Message
	if len(data) == 0 {
		return codec10.Errorf(codec10.DecodeError, "a message has no sections")
	}
	var s codec10.Sections
	if err := s.Parse(data); err != nil {
		return wireError(err)
	}
	if err := limits.CheckShape(len(data)-len(s.Body), s.Elements, s.Depth); err != nil {
		return codec10.Errorf(codec10.ResourceLimitExceeded, "%v", err)
	}
	if err := r.readHeader(&s); err != nil {
		return wireError(err)
	}
	header := &r.header
	m.Data, m.Format, m.Split = data, message.AMQP10, uint32(s.Bare)
	m.Durable, m.Priority = header.Durable, header.Priority.Or(codec10.DefaultPriority)
	m.TTL, m.HasTTL = message.Millis(header.TTL.Value), header.TTL.Set
	if len(s.Properties) > 0 {
		if err := readProperties(m, &s, user); err != nil {
			return err
		}
	}
	if err := r.readAnnotations(p, s.MessageAnnotations); err != nil {
		return err
	}
	return r.route(m, &s)
}

func (r *router) readHeader(s *codec10.Sections) error {
	if string(s.Header) == r.lastHeader {
		return nil
	}
	header, err := s.DecodeHeader()
	if err != nil {
		return err
	}
	// A longer one is kept only in part, and no whole header equals a part.
	r.header, r.lastHeader = header, string(s.Header[:min(len(s.Header), maxKeptHeader)])
	return nil
}

func readProperties(m *message.Message, s *codec10.Sections, user string) *codec10.Error {
	if raw := s.Property(message.UserID); raw != nil {
		r := codec10.NewReader(raw)
		if id := r.Binary(); len(id) > 0 && user != "" && string(id) != user {
			return codec10.Errorf(codec10.UnauthorizedAccess, "user-id is %q, and the connection's user is %q", id, user)
		}
	}
	if raw := s.Property(message.AbsoluteExpiryTime); raw != nil {
		// Some clients write 0 for a message that never expires.
		r := codec10.NewReader(raw)
		if at := r.Timestamp(); at > 0 {
			left := message.Millis(max(at-time.Now().UnixMilli(), 0))
			if !m.HasTTL || left < m.TTL {
				m.TTL, m.HasTTL = left, true
			}
		}
	}
	return nil
}

func (r *router) readAnnotations(p *command.Publish, annotations codec10.MapSection) *codec10.Error {
	var delay command.LinkPublish
	r.forJMSTopic = false
	for key, value := range annotations.All() {
		switch name, _ := codec10.RawText(key); string(name) {
		case codec10.AnnotationCC:
			keys, err := routingKeys(value)
			if err != nil {
				return err
			}
			p.Message.Extra = &message.Extra{CC: keys}
		case "x-opt-delivery-delay":
			delay.DeliverAfter = message.Millis(max(millis(value), 0))
		case "x-opt-delivery-time":
			delay.DeliverAt = message.Millis(max(millis(value), 0))
		case "x-opt-jms-dest": // stands in for a target's capabilities
			const topic, temporaryTopic = 1, 3
			r.forJMSTopic = len(value) == 2 && (value[1] == topic || value[1] == temporaryTopic)
		}
	}
	if delay != (command.LinkPublish{}) {
		p.Link = new(delay)
	}
	return nil
}

// millis reads a timestamp or an integer of any width. Anything else is 0.
func millis(encoded []byte) int64 {
	v, _ := codec10.DecodeNeutral(encoded)
	if t, ok := v.(message.Timestamp); ok {
		return int64(t)
	}
	n, _ := message.Int(v)
	return n
}

func routingKeys(encoded []byte) ([]string, *codec10.Error) {
	v, _ := codec10.DecodeNeutral(encoded)
	list, ok := v.(message.Array)
	keys := make([]string, len(list))
	for i := 0; ok && i < len(list); i++ {
		keys[i], ok = list[i].(string)
		ok = ok && len(keys[i]) <= maxName
	}
	if !ok {
		return nil, codec10.Errorf(codec10.InvalidField, "%s must be a list of strings of at most %d bytes", codec10.AnnotationCC, maxName)
	}
	return keys, nil
}

func (r *router) route(m *message.Message, s *codec10.Sections) *codec10.Error {
	if r.anonymous {
		to, _ := codec10.RawText(s.Property(message.To))
		if len(to) == 0 {
			return codec10.Errorf(codec10.PreconditionFailed, "a message on a link without a target address needs the property to")
		}
		if string(to) != r.lastTo {
			address, err := parseAddress(string(to), nil)
			if err != nil {
				return err
			}
			r.address, r.lastTo = address, string(to)
		}
	}
	switch a := &r.address; a.Kind {
	case codec10.AddressExchange:
		m.Exchange, m.RoutingKey = a.Name, a.Key
	case codec10.AddressSubject:
		subject, _ := codec10.RawText(s.Property(message.Subject))
		if len(subject) > maxName {
			return codec10.Errorf(codec10.InvalidField, "the subject is %d bytes, and a routing key has at most %d", len(subject), maxName)
		}
		if string(subject) != r.lastSubject {
			r.lastSubject = string(subject)
		}
		m.Exchange, m.RoutingKey = a.Name, r.lastSubject
	default:
		m.RoutingKey = a.Name
		if a.Kind == codec10.AddressName && r.anonymous && r.forJMSTopic {
			m.Exchange = codec10.TopicExchange
		}
	}
	return nil
}
