package codec091

import (
	"strconv"

	"github.com/tandemq/tandemq/core/message"
)

// DeathHeader names the header that holds a message's dead-letter history.
const DeathHeader = "x-death"

// EncodeDeaths returns the value of DeathHeader, with RabbitMQ's fields, types
// and order. Its time is that of the first death.
func EncodeDeaths(deaths []message.Death) message.Array {
	entries := make(message.Array, len(deaths))
	for i, d := range deaths {
		keys := make(message.Array, len(d.RoutingKeys))
		for k, key := range d.RoutingKeys {
			keys[k] = key
		}
		entry := make(message.Table, 0, 7)
		if d.HadTTL {
			entry = append(entry, message.Field{Name: "original-expiration", Value: strconv.FormatInt(int64(d.TTL), 10)})
		}
		entries[i] = append(entry,
			message.Field{Name: "count", Value: int64(d.Count)},
			message.Field{Name: "reason", Value: d.Reason},
			message.Field{Name: "queue", Value: d.Queue},
			message.Field{Name: "time", Value: message.Timestamp(d.First)},
			message.Field{Name: "exchange", Value: d.Exchange},
			message.Field{Name: "routing-keys", Value: keys})
	}
	return entries
}

// DecodeDeaths reads the value of DeathHeader. A client may have republished it
// with other integer widths, or damaged it: an entry without a queue and a
// reason is skipped, and one without a count counts once.
func DecodeDeaths(header message.Value) []message.Death {
	entries, _ := header.(message.Array)
	var deaths []message.Death
	for _, value := range entries {
		entry, _ := value.(message.Table)
		if d := decodeDeath(entry); d.Queue != "" && d.Reason != "" {
			deaths = append(deaths, d)
		}
	}
	return deaths
}

func decodeDeath(entry message.Table) message.Death {
	d := message.Death{Count: 1}
	for _, f := range entry {
		text, _ := message.Text(f.Value)
		switch f.Name {
		case "queue":
			d.Queue = text
		case "reason":
			d.Reason = text
		case "exchange":
			d.Exchange = text
		case "count":
			if n, _ := message.Int(f.Value); n > 0 {
				d.Count = uint64(n)
			}
		case "time":
			at, _ := f.Value.(message.Timestamp)
			d.First, d.Last = message.Millis(at), message.Millis(at)
		case "original-expiration":
			if ttl, err := strconv.ParseInt(text, 10, 64); err == nil && ttl >= 0 {
				d.TTL, d.HadTTL = message.Millis(ttl), true
			}
		case "routing-keys":
			d.RoutingKeys = Strings(f.Value)
		}
	}
	return d
}

// Strings returns the strings in an array, such as the header CC.
func Strings(array message.Value) []string {
	items, _ := array.(message.Array)
	var texts []string
	for _, item := range items {
		if text, ok := message.Text(item); ok {
			texts = append(texts, text)
		}
	}
	return texts
}
