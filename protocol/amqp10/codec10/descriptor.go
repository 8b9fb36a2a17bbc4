package codec10

import (
	"fmt"
	"strings"
)

// A Descriptor is the numeric name of one of the standard's described types.
type Descriptor uint8

// The descriptors.
const (
	DescOpen                      Descriptor = 0x10
	DescBegin                     Descriptor = 0x11
	DescAttach                    Descriptor = 0x12
	DescFlow                      Descriptor = 0x13
	DescTransfer                  Descriptor = 0x14
	DescDisposition               Descriptor = 0x15
	DescDetach                    Descriptor = 0x16
	DescEnd                       Descriptor = 0x17
	DescClose                     Descriptor = 0x18
	DescError                     Descriptor = 0x1d
	DescReceived                  Descriptor = 0x23
	DescAccepted                  Descriptor = 0x24
	DescRejected                  Descriptor = 0x25
	DescReleased                  Descriptor = 0x26
	DescModified                  Descriptor = 0x27
	DescSource                    Descriptor = 0x28
	DescTarget                    Descriptor = 0x29
	DescDeleteOnClose             Descriptor = 0x2b
	DescDeleteOnNoLinks           Descriptor = 0x2c
	DescDeleteOnNoMessages        Descriptor = 0x2d
	DescDeleteOnNoLinksOrMessages Descriptor = 0x2e
	DescCoordinator               Descriptor = 0x30
	DescDeclare                   Descriptor = 0x31
	DescDischarge                 Descriptor = 0x32
	DescDeclared                  Descriptor = 0x33
	DescTransactionalState        Descriptor = 0x34
	DescSASLMechanisms            Descriptor = 0x40
	DescSASLInit                  Descriptor = 0x41
	DescSASLChallenge             Descriptor = 0x42
	DescSASLResponse              Descriptor = 0x43
	DescSASLOutcome               Descriptor = 0x44
	DescHeader                    Descriptor = 0x70
	DescDeliveryAnnotations       Descriptor = 0x71
	DescMessageAnnotations        Descriptor = 0x72
	DescProperties                Descriptor = 0x73
	DescApplicationProperties     Descriptor = 0x74
	DescData                      Descriptor = 0x75
	DescSequence                  Descriptor = 0x76
	DescValue                     Descriptor = 0x77
	DescFooter                    Descriptor = 0x78
	DescUnknown                   Descriptor = 0xff
)

// symbol returns the symbolic name, or "" for an unknown descriptor.
func (d Descriptor) symbol() string {
	switch d {
	case DescOpen:
		return "amqp:open:list"
	case DescBegin:
		return "amqp:begin:list"
	case DescAttach:
		return "amqp:attach:list"
	case DescFlow:
		return "amqp:flow:list"
	case DescTransfer:
		return "amqp:transfer:list"
	case DescDisposition:
		return "amqp:disposition:list"
	case DescDetach:
		return "amqp:detach:list"
	case DescEnd:
		return "amqp:end:list"
	case DescClose:
		return "amqp:close:list"
	case DescError:
		return "amqp:error:list"
	case DescReceived:
		return "amqp:received:list"
	case DescAccepted:
		return "amqp:accepted:list"
	case DescRejected:
		return "amqp:rejected:list"
	case DescReleased:
		return "amqp:released:list"
	case DescModified:
		return "amqp:modified:list"
	case DescSource:
		return "amqp:source:list"
	case DescTarget:
		return "amqp:target:list"
	case DescDeleteOnClose:
		return "amqp:delete-on-close:list"
	case DescDeleteOnNoLinks:
		return "amqp:delete-on-no-links:list"
	case DescDeleteOnNoMessages:
		return "amqp:delete-on-no-messages:list"
	case DescDeleteOnNoLinksOrMessages:
		return "amqp:delete-on-no-links-or-messages:list"
	case DescCoordinator:
		return "amqp:coordinator:list"
	case DescDeclare:
		return "amqp:declare:list"
	case DescDischarge:
		return "amqp:discharge:list"
	case DescDeclared:
		return "amqp:declared:list"
	case DescTransactionalState:
		return "amqp:transactional-state:list"
	case DescSASLMechanisms:
		return "amqp:sasl-mechanisms:list"
	case DescSASLInit:
		return "amqp:sasl-init:list"
	case DescSASLChallenge:
		return "amqp:sasl-challenge:list"
	case DescSASLResponse:
		return "amqp:sasl-response:list"
	case DescSASLOutcome:
		return "amqp:sasl-outcome:list"
	case DescHeader:
		return "amqp:header:list"
	case DescDeliveryAnnotations:
		return "amqp:delivery-annotations:map"
	case DescMessageAnnotations:
		return "amqp:message-annotations:map"
	case DescProperties:
		return "amqp:properties:list"
	case DescApplicationProperties:
		return "amqp:application-properties:map"
	case DescData:
		return "amqp:data:binary"
	case DescSequence:
		return "amqp:amqp-sequence:list"
	case DescValue:
		return "amqp:amqp-value:*"
	case DescFooter:
		return "amqp:footer:map"
	}
	return ""
}

// String returns the name of the type, such as "attach".
func (d Descriptor) String() string {
	if parts := strings.Split(d.symbol(), ":"); len(parts) == 3 {
		return parts[1]
	}
	return fmt.Sprintf("unknown descriptor 0x%02x", uint8(d))
}

func descriptorNamed(name []byte) Descriptor {
	for d := DescOpen; d <= DescFooter && len(name) > 0; d++ {
		if d.symbol() == string(name) {
			return d
		}
	}
	return DescUnknown
}

// Standard returns the descriptor of v, whether it was sent as a name or a number.
func (v Described) Standard() Descriptor {
	switch d := v.Descriptor.(type) {
	case uint64:
		return Descriptor(min(d, uint64(DescUnknown)))
	case Symbol:
		return descriptorNamed([]byte(d))
	}
	return DescUnknown
}
