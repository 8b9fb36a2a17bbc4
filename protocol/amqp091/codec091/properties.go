package codec091

import (
	"encoding/binary"
	"fmt"
)

// Flags say which properties are present.
type Flags uint16

// One flag for each property, in the order of the property list.
const (
	HasContentType Flags = 1 << (15 - iota)
	HasContentEncoding
	HasHeaders
	HasDeliveryMode
	HasPriority
	HasCorrelationID
	HasReplyTo
	HasExpiration
	HasMessageID
	HasTimestamp
	HasType
	HasUserID
	HasAppID
	HasClusterID

	undefinedFlags = HasClusterID - 1
)

// Persistent is the delivery mode of a message that survives a restart.
const Persistent = 2

// Properties are the basic class's properties. A field counts only if its flag
// is set, so that an empty one and an absent one stay apart.
type Properties struct {
	ContentType     []byte
	ContentEncoding []byte
	Headers         RawTable
	CorrelationID   []byte
	ReplyTo         []byte
	Expiration      []byte
	MessageID       []byte
	Type            []byte
	UserID          []byte
	AppID           []byte
	ClusterID       []byte
	// Timestamp is in seconds since the Unix epoch.
	Timestamp    uint64
	Flags        Flags
	DeliveryMode uint8
	Priority     uint8
}

// Has reports whether any of those properties is present.
func (p *Properties) Has(f Flags) bool { return p.Flags&f != 0 }

// Parse replaces p with the flags and list in b. It does not look inside the
// headers: Headers.Validate does.
func (p *Properties) Parse(b []byte) error {
	r := reader{rest: b}
	flags := Flags(r.u16())
	if flags&undefinedFlags != 0 {
		r.fail("property flags 0x%04X name properties that do not exist", uint16(flags))
	}
	short := func(f Flags) []byte {
		if flags&f == 0 {
			return nil
		}
		return r.short()
	}
	*p = Properties{Flags: flags}
	p.ContentType, p.ContentEncoding = short(HasContentType), short(HasContentEncoding)
	if p.Has(HasHeaders) {
		p.Headers = r.long()
	}
	if p.Has(HasDeliveryMode) {
		p.DeliveryMode = r.u8()
	}
	if p.Has(HasPriority) {
		p.Priority = r.u8()
	}
	p.CorrelationID, p.ReplyTo = short(HasCorrelationID), short(HasReplyTo)
	p.Expiration, p.MessageID = short(HasExpiration), short(HasMessageID)
	if p.Has(HasTimestamp) {
		p.Timestamp = r.u64()
	}
	p.Type, p.UserID = short(HasType), short(HasUserID)
	p.AppID, p.ClusterID = short(HasAppID), short(HasClusterID)
	if err := r.end(); err != nil {
		return fmt.Errorf("malformed properties: %w", err)
	}
	return nil
}

// Append appends the flags and the list. A string above MaxShortString is cut.
func (p *Properties) Append(dst []byte) []byte {
	dst = binary.BigEndian.AppendUint16(dst, uint16(p.Flags))
	short := func(f Flags, s []byte) {
		if p.Has(f) {
			dst = appendShort(dst, s)
		}
	}
	short(HasContentType, p.ContentType)
	short(HasContentEncoding, p.ContentEncoding)
	if p.Has(HasHeaders) {
		dst = appendLong(dst, []byte(p.Headers))
	}
	if p.Has(HasDeliveryMode) {
		dst = append(dst, p.DeliveryMode)
	}
	if p.Has(HasPriority) {
		dst = append(dst, p.Priority)
	}
	short(HasCorrelationID, p.CorrelationID)
	short(HasReplyTo, p.ReplyTo)
	short(HasExpiration, p.Expiration)
	short(HasMessageID, p.MessageID)
	if p.Has(HasTimestamp) {
		dst = binary.BigEndian.AppendUint64(dst, p.Timestamp)
	}
	short(HasType, p.Type)
	short(HasUserID, p.UserID)
	short(HasAppID, p.AppID)
	short(HasClusterID, p.ClusterID)
	return dst
}
