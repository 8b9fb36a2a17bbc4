// Package convert translates between the API's documents and the core. A function
// named after a command makes that command, and one named Show makes a document of
// a report. None checks rights or reads the machine. This package is not an API.
package convert

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"maps"
	"math"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/refusal"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/protocol/bridge"
)

// What comes in over HTTP must fit AMQP 0-9-1, since its clients will meet it.
const (
	maxTableDepth = 32
	maxTableBytes = 120 << 10
)

// CheckShort takes pairs of what a text is, and the text.
func CheckShort(pairs ...string) error {
	for pair := range slices.Chunk(pairs, 2) {
		if len(pair[1]) > codec091.MaxShortString {
			return refusal.Invalid("the %s is %d bytes, and the limit is %d", pair[0], len(pair[1]), codec091.MaxShortString)
		}
	}
	return nil
}

// ToTable converts JSON, with the fields in the order of their names.
func ToTable(t api.Table) (message.Table, error) {
	table, err := toFields(t, 1)
	if size := len(codec091.AppendFields(nil, table)); err == nil && size > maxTableBytes {
		return nil, refusal.Invalid("a table of arguments or headers is %d bytes, and the limit is %d", size, maxTableBytes)
	}
	return table, err
}

// toSettings is ToTable for arguments and policies, in which 60000.0 means 60000.
func toSettings(t api.Table) (message.Table, error) {
	table, err := ToTable(t)
	for i, f := range table {
		if n, ok := f.Value.(float64); ok && n == math.Trunc(n) && math.Abs(n) < 1<<53 {
			table[i].Value = int64(n)
		}
	}
	return table, err
}

func toFields(t map[string]any, depth int) (table message.Table, _ error) {
	for _, name := range slices.Sorted(maps.Keys(t)) {
		value, err := toValue(t[name], depth)
		if err := cmp.Or(err, CheckShort("name of an argument or a header", name)); err != nil {
			return nil, err
		}
		table = append(table, message.Field{Name: name, Value: value})
	}
	return table, nil
}

func toValue(value any, depth int) (message.Value, error) {
	if depth > maxTableDepth {
		return nil, refusal.Invalid("arguments or headers are nested more than %d deep", maxTableDepth)
	}
	switch v := value.(type) {
	case nil, bool, string, int64, float64:
		return v, nil
	case int:
		return int64(v), nil
	case json.Number:
		if n, err := v.Int64(); err == nil {
			return n, nil
		}
		if f, err := v.Float64(); err == nil {
			return f, nil
		}
	case api.Table:
		return toFields(v, depth+1)
	case map[string]any:
		return toFields(v, depth+1)
	case []any:
		array := make(message.Array, len(v))
		for i := range v {
			var err error
			if array[i], err = toValue(v[i], depth+1); err != nil {
				return nil, err
			}
		}
		return array, nil
	}
	return nil, refusal.Invalid("%.40v cannot be an argument or a header", value)
}

// ShowTable returns what JSON can hold of a table.
func ShowTable(t message.Table) api.Table {
	if len(t) == 0 {
		return nil
	}
	shown := make(api.Table, len(t))
	for _, f := range slices.Backward(t) { // the first of a name counts
		shown[f.Name] = ShowValue(f.Value)
	}
	return shown
}

// ShowValue returns something that JSON can hold.
func ShowValue(value message.Value) any {
	if f, ok := message.Float(value); ok && (math.IsNaN(f) || math.IsInf(f, 0)) {
		return strconv.FormatFloat(f, 'g', -1, 64)
	}
	switch v := value.(type) {
	case string:
		if !utf8.ValidString(v) {
			return "base64:" + base64.StdEncoding.EncodeToString([]byte(v))
		}
	case []byte:
		return ShowValue(string(v))
	case message.Timestamp:
		return int64(v) / 1000
	case message.Decimal:
		return float64(v.Digits) / math.Pow10(int(v.Scale))
	case message.Array:
		return lists.Map(v, ShowValue)
	case message.Table:
		return ShowTable(v)
	case message.Opaque:
		return ShowValue(bridge.Plain(v))
	}
	return value
}
