package message

// A Property is one of a message's standard fields, under its AMQP 1.0 name.
type Property uint8

// The standard fields, in the order of the AMQP 1.0 properties section.
const (
	MessageID Property = iota
	UserID
	To
	Subject
	ReplyTo
	CorrelationID
	ContentType
	ContentEncoding
	AbsoluteExpiryTime
	CreationTime
	GroupID
	GroupSequence
	ReplyToGroupID
)

// A View reads inside one message, whichever protocol published it. It gives
// the same answers on every node, and treats what it cannot parse as absent.
type View interface {
	// Header returns a 0-9-1 header, or a 1.0 application property or message
	// annotation. The envelope's annotations take precedence.
	Header(name string) (Value, bool)
	// Property returns a standard field as a 1.0 consumer would see it. Symbols
	// are strings, a uuid is its "urn:uuid:" text, and times are Timestamps.
	Property(p Property) (Value, bool)
	// Deaths returns the history in the envelope or else the one in the data.
	Deaths() []Death
}

// An Inspector opens a View. It is handed to the core, which knows no codec.
type Inspector func(*Message) View
