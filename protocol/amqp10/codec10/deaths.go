package codec10

import (
	"math"
	"strings"

	"github.com/tandemq/tandemq/core/message"
)

// The message annotations that the broker writes.
const (
	AnnotationExchange   = "x-exchange"
	AnnotationRoutingKey = "x-routing-key"
	AnnotationDeaths     = "x-opt-deaths"
	// AnnotationCC lists further routing keys.
	AnnotationCC = "x-cc"
)

// AppendDeaths appends the value of x-opt-deaths: an array of maps, with the
// keys in the order in which RabbitMQ writes and expects them.
func AppendDeaths(dst []byte, deaths []message.Death) []byte {
	text := func(s string) string { return strings.ToValidUTF8(s, "\uFFFD") }
	all := Array{Type: CodeMap}
	for _, d := range deaths {
		keys := Array{Type: CodeString}
		for _, key := range d.RoutingKeys {
			keys.Items = append(keys.Items, text(key))
		}
		var m Map
		if d.HadTTL {
			m = Map{{Symbol("ttl"), uint32(min(max(d.TTL, 0), math.MaxUint32))}}
		}
		all.Items = append(all.Items, append(m,
			Entry{Symbol("queue"), text(d.Queue)},
			Entry{Symbol("reason"), Symbol(text(d.Reason))},
			Entry{Symbol("count"), d.Count},
			Entry{Symbol("first-time"), message.Timestamp(d.First)},
			Entry{Symbol("last-time"), message.Timestamp(d.Last)},
			Entry{Symbol("exchange"), text(d.Exchange)},
			Entry{Symbol("routing-keys"), keys},
		))
	}
	return AppendValue(dst, all)
}

// DecodeDeaths reads an encoded x-opt-deaths value. A client may have decoded
// and encoded it again, so lists do for arrays and any integer for a count.
// Entries without a queue and a reason are left out.
func DecodeDeaths(encoded []byte) []message.Death {
	v, _ := DecodeNeutral(encoded)
	entries, _ := v.(message.Array)
	var deaths []message.Death
	for _, entry := range entries {
		table, _ := entry.(message.Table)
		if d := deathOf(table); d.Queue != "" && d.Reason != "" {
			deaths = append(deaths, d)
		}
	}
	return deaths
}

func deathOf(table message.Table) (d message.Death) {
	for _, f := range table {
		text, _ := message.Text(f.Value)
		number, isNumber := message.Int(f.Value)
		if t, ok := f.Value.(message.Timestamp); ok {
			number = int64(t)
		}
		switch f.Name {
		case "queue":
			d.Queue = text
		case "reason":
			d.Reason = text
		case "exchange":
			d.Exchange = text
		case "count":
			d.Count = uint64(max(number, 0))
		case "first-time":
			d.First = message.Millis(number)
		case "last-time":
			d.Last = message.Millis(number)
		case "ttl":
			d.TTL, d.HadTTL = message.Millis(number), isNumber
		case "routing-keys":
			keys, _ := f.Value.(message.Array)
			for _, key := range keys {
				if s, ok := message.Text(key); ok {
					d.RoutingKeys = append(d.RoutingKeys, s)
				}
			}
		}
	}
	return d
}
