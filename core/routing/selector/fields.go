package selector

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/core/message"
)

// propertyNamed finds a field of the properties section, written with hyphens or underscores.
func propertyNamed(name string) (message.Property, bool) {
	i := slices.Index([]string{
		"message-id", "user-id", "to", "subject", "reply-to", "correlation-id", "content-type", "content-encoding",
		"absolute-expiry-time", "creation-time", "group-id", "group-sequence", "reply-to-group-id",
	}, strings.ReplaceAll(name, "_", "-"))
	return message.Property(i), i >= 0
}

func constant(v value) expression { return func(subject) value { return v } }

func header(name string) expression {
	return func(s subject) value {
		v, _ := s.view.Header(name)
		return valueOf(v)
	}
}

func property(p message.Property) expression {
	return func(s subject) value {
		v, _ := s.view.Property(p)
		return valueOf(v)
	}
}

// firstOf gives the first value that is not null.
func firstOf(choices ...expression) expression {
	return func(s subject) (v value) {
		for _, choice := range choices {
			v = choice(s)
			if v.kind != unknown {
				break
			}
		}
		return v
	}
}

func priority(s subject) value { return integer(int64(s.view.Message.Priority)) }

func deliveryMode(s subject) value {
	if s.view.Message.Durable {
		return textOf("PERSISTENT")
	}
	return textOf("NON_PERSISTENT")
}

func expiryFromTTL(s subject) value {
	if !s.view.Message.HasTTL {
		return integer(0)
	}
	return integer(int64(s.view.Message.Arrived + s.view.Message.TTL))
}

// jmsField reads what an identifier names in a JMS selector.
func jmsField(name string) expression {
	switch name {
	case "JMSDeliveryMode":
		return deliveryMode
	case "JMSPriority":
		return func(s subject) value { return integer(int64(min(s.view.Message.Priority, 9))) }
	case "JMSMessageID":
		return property(message.MessageID)
	case "JMSCorrelationID":
		return property(message.CorrelationID)
	case "JMSTimestamp":
		return firstOf(property(message.CreationTime), constant(integer(0)))
	case "JMSType":
		return firstOf(property(message.Subject), header("x-basic-type"))
	case "JMSDestination":
		return property(message.To)
	case "JMSReplyTo":
		return property(message.ReplyTo)
	case "JMSExpiration":
		return firstOf(property(message.AbsoluteExpiryTime), expiryFromTTL)
	case "JMSDeliveryTime":
		return firstOf(header("x-opt-delivery-time"), jmsField("JMSTimestamp"))
	case "JMSRedelivered":
		return func(s subject) value { return truth(s.deliveryCount > 0) }
	case "JMSXDeliveryCount":
		return func(s subject) value { return integer(int64(s.deliveryCount) + 1) }
	case "JMSXUserID":
		return property(message.UserID)
	case "JMSXGroupID":
		return firstOf(property(message.GroupID), header(name))
	case "JMSXGroupSeq":
		return firstOf(property(message.GroupSequence), header(name))
	}
	if field, ok := strings.CutPrefix(name, "amqp."); ok {
		if p, ok := propertyNamed(field); ok {
			return property(p)
		}
	}
	return header(name)
}

// sqlField reads what an identifier names in an SQL filter.
func sqlField(name string) (expression, error) {
	section, field, qualified := strings.Cut(name, ".")
	if !qualified {
		return header(name), nil
	}
	switch strings.ReplaceAll(section, "-", "_") {
	case "a", "application_properties":
		return header(field), nil
	case "p", "properties":
		if p, ok := propertyNamed(field); ok {
			return property(p), nil
		}
		return nil, fmt.Errorf("the properties section has no field %q", field)
	case "h", "header":
		if field == "priority" {
			return priority, nil
		}
		return nil, fmt.Errorf("of the header section only priority can be read, not %q", field)
	case "d", "delivery_annotations", "m", "message_annotations", "f", "footer":
		return nil, fmt.Errorf("section %q cannot be read: use header, properties or application_properties", section)
	}
	return header(name), nil
}
