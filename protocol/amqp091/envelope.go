package amqp091

import (
	"errors"
	"strconv"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
)

// maxExpiration is RabbitMQ's limit, ten years in milliseconds.
const maxExpiration = 10 * 365 * 24 * 60 * 60 * 1000

// Envelope checks the properties of a message that user publishes, notes in m
// what the core needs of them, and returns them as they are to be stored.
func Envelope(m *message.Message, properties []byte, limits *protocol.Limits, user string) (stored []byte, err error) {
	stored, fault := fillEnvelope(m, properties, limits, user, "")
	if fault != nil {
		return nil, errors.New(fault.text)
	}
	return stored, nil
}

// fillEnvelope is Envelope for a channel, which may have a direct reply-to address.
func fillEnvelope(m *message.Message, properties []byte, limits *protocol.Limits, user, replyQueue string) ([]byte, *fault) {
	var p codec091.Properties
	if err := p.Parse(properties); err != nil {
		return nil, malformed(err)
	}
	m.Durable, m.Priority = p.DeliveryMode == codec091.Persistent, p.Priority
	if p.Has(codec091.HasUserID) && user != "" && string(p.UserID) != user {
		return nil, faultf(codec091.PreconditionFailed, "user_id property set to '%s' but authenticated user was '%s'", p.UserID, user)
	}
	if p.Has(codec091.HasExpiration) {
		ttl, err := strconv.ParseInt(string(p.Expiration), 10, 64)
		if err != nil || ttl < 0 || ttl > maxExpiration {
			return nil, faultf(codec091.PreconditionFailed, "invalid expiration '%s': it must be a number of milliseconds from 0 to %d", p.Expiration, int64(maxExpiration))
		}
		m.TTL, m.HasTTL = message.Millis(ttl), true
	}
	elements, depth, err := p.Headers.Measure()
	if err != nil {
		return nil, faultf(codec091.FrameError, "malformed headers: %v", err)
	}
	if err := limits.CheckShape(len(properties), elements, depth); err != nil {
		return nil, faultf(codec091.PreconditionFailed, "%v", err)
	}
	changed := false
	if len(p.Headers) > 0 {
		hasBCC, fault := readCopyKeys(m, p.Headers)
		if fault != nil {
			return nil, fault
		}
		if hasBCC {
			p.Headers, changed = p.Headers.Edit(nil, nil, "BCC"), true
		}
	}
	if string(p.ReplyTo) == directReplyTo {
		if replyQueue == "" {
			return nil, faultf(codec091.PreconditionFailed, "fast reply consumer does not exist")
		}
		p.ReplyTo, changed = []byte(replyQueue), true
	}
	if changed {
		return p.Append(nil), nil
	}
	return properties, nil
}

// readCopyKeys notes the routing keys in CC and BCC, from headers that are valid.
func readCopyKeys(m *message.Message, headers codec091.RawTable) (hasBCC bool, _ *fault) {
	for name, raw := range headers.Fields() {
		blind := string(name) == "BCC"
		if !blind && string(name) != "CC" {
			continue
		}
		keys, _ := raw.Decode()
		if _, ok := keys.(message.Array); !ok {
			return false, faultf(codec091.PreconditionFailed, `invalid message: {unacceptable_type_in_header,"%s"}: it must be an array of routing keys`, name)
		}
		if m.Extra == nil {
			m.Extra = new(message.Extra)
		}
		if blind {
			m.Extra.BCC, hasBCC = codec091.Strings(keys), true
		} else {
			m.Extra.CC = codec091.Strings(keys)
		}
	}
	return hasBCC, nil
}
