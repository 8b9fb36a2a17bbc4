package bridge

import "github.com/tandemq/tandemq/core/message"

// Names on the 0-9-1 side.
const (
	headerCC  = "CC"
	headerBCC = "BCC"
	// These hold an encoded 1.0 section: the footer, or the entries that cannot be headers.
	headerAnnotations = "x-amqp10-message-annotations"
	headerApplication = "x-amqp10-application-properties"
	headerFooter      = "x-amqp10-footer"
	// typeEncoded is the type of a message whose body is encoded 1.0 sections.
	typeEncoded = "amqp-1.0"
)

// Names of 1.0 message annotations.
const (
	annotationType = "x-basic-type"
	// annotationHeaders maps the names of the headers that have no other place to their values.
	annotationHeaders = "x-opt-amqp091-headers"
	// These hold a property that has no twin, or that its twin cannot hold.
	annotationContentType     = "x-opt-amqp091-content-type"
	annotationContentEncoding = "x-opt-amqp091-content-encoding"
	annotationAppID           = "x-opt-amqp091-app-id"
	annotationClusterID       = "x-opt-amqp091-cluster-id"
)

const fieldCount = message.ReplyToGroupID + 1

// carrier names the header that holds a 1.0 field when no 0-9-1 property can.
func carrier(p message.Property) string { return asCarrier(p)[len("header "):] }

// asCarrier says in words what such a field becomes.
func asCarrier(p message.Property) string {
	switch p {
	case message.MessageID:
		return "header x-message-id"
	case message.UserID:
		return "header x-amqp10-user-id"
	case message.To:
		return "header x-amqp10-to"
	case message.Subject:
		return "header x-amqp10-subject"
	case message.ReplyTo:
		return "header x-amqp10-reply-to"
	case message.CorrelationID:
		return "header x-correlation-id"
	case message.ContentType:
		return "header x-amqp10-content-type"
	case message.ContentEncoding:
		return "header x-amqp10-content-encoding"
	case message.AbsoluteExpiryTime:
		return "header x-amqp10-absolute-expiry-time"
	case message.CreationTime:
		return "header x-amqp10-creation-time"
	case message.GroupID:
		return "header x-amqp10-group-id"
	case message.GroupSequence:
		return "header x-amqp10-group-sequence"
	}
	return "header x-amqp10-reply-to-group-id"
}

// carriedBy is the inverse of carrier.
func carriedBy[T string | []byte](name T) (message.Property, bool) {
	if isExtension(name) {
		for p := range fieldCount {
			if string(name) == carrier(p) {
				return p, true
			}
		}
	}
	return 0, false
}

func isExtension[T string | []byte](name T) bool {
	return len(name) >= 2 && name[0] == 'x' && name[1] == '-'
}
