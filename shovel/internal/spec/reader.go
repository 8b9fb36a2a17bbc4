package spec

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"reflect"
	"slices"
	"strings"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/management/api"
)

const maxDepth = 16

// A reader takes the keys of an object one by one, and collects what is wrong.
type reader struct {
	left     map[string]any
	problems []string
}

func newReader(text []byte) (*reader, error) {
	var object api.Table
	if json.Unmarshal(text, &object) != nil {
		return nil, errors.New("a shovel's definition must be a JSON object")
	}
	return &reader{left: object}, nil
}

func (r *reader) fail(key string, err error) {
	if err != nil {
		r.problems = append(r.problems, fmt.Sprintf("'%.80s' %v", key, err))
	}
}

// finish refuses the keys that nothing has taken.
func (r *reader) finish(complaint string) error {
	for _, key := range slices.Sorted(maps.Keys(r.left)) {
		if r.left[key] != nil {
			r.fail(key, errors.New(complaint))
		}
	}
	if r.problems == nil {
		return nil
	}
	return errors.New(strings.Join(r.problems, "; "))
}

// take counts a null as absent.
func (r *reader) take(key string) (any, bool) {
	value := r.left[key]
	delete(r.left, key)
	return value, value != nil
}

// spelling returns the one of two names that the object uses.
func (r *reader) spelling(current, legacy string) string {
	if r.left[current] == nil {
		return legacy
	}
	if old, given := r.take(legacy); given && !reflect.DeepEqual(old, r.left[current]) {
		r.fail(legacy, fmt.Errorf("contradicts '%s'", current))
	}
	return current
}

func (r *reader) text(key string, maxBytes int) (string, bool) {
	value, given := r.take(key)
	text, ok := value.(string)
	if given && (!ok || len(text) > maxBytes) {
		r.fail(key, fmt.Errorf("must be a string of at most %d bytes", maxBytes))
	}
	return text, ok
}

func (r *reader) short(key string) *string {
	if text, ok := r.text(key, math.MaxUint8); ok {
		return &text
	}
	return nil
}

// choice returns the first of allowed by default.
func (r *reader) choice(key string, allowed ...string) string {
	value, given := r.take(key)
	text, _ := value.(string)
	if slices.Contains(allowed, text) {
		return text
	}
	if given {
		r.fail(key, oneOf(text, allowed...))
	}
	return allowed[0]
}

func (r *reader) flag(key string) bool {
	value, given := r.take(key)
	set, ok := value.(bool)
	if given && !ok {
		r.fail(key, errors.New("must be true or false"))
	}
	return set
}

func (r *reader) number(key string, least, most float64) (float64, bool) {
	value, given := r.take(key)
	number, _ := value.(json.Number)
	n, err := number.Float64()
	ok := err == nil && n >= least && n <= most
	if given && !ok {
		r.fail(key, fmt.Errorf("must be a number from %.0f to %.0f", least, most))
	}
	return n, ok
}

func (r *reader) whole(key string, least, most float64) (int64, bool) {
	n, ok := r.number(key, least, most)
	if ok && n != math.Trunc(n) {
		r.fail(key, errors.New("must be a whole number"))
	}
	return int64(n), ok
}

// object also takes [], which is how Erlang writes an empty one.
func (r *reader) object(key string) map[string]any {
	value, given := r.take(key)
	object, ok := value.(map[string]any)
	if list, isList := value.([]any); given && !ok && (!isList || len(list) > 0) {
		r.fail(key, errors.New("must be an object"))
	}
	return object
}

func (r *reader) table(key string) amqp091.Table {
	table, err := fromJSON(r.object(key), 0)
	r.fail(key, err)
	return table.(amqp091.Table)
}

// fromJSON returns a value that the clients can encode.
func fromJSON(value any, depth int) (_ any, err error) {
	if depth > maxDepth {
		return nil, fmt.Errorf("is nested more than %d deep", maxDepth)
	}
	switch v := value.(type) {
	case json.Number:
		if n, err := v.Int64(); err == nil {
			return n, nil
		}
		f, err := v.Float64()
		if err != nil {
			return nil, errors.New("holds a number that is too large")
		}
		return f, nil
	case []any:
		list := make([]any, len(v))
		for i := 0; i < len(v) && err == nil; i++ {
			list[i], err = fromJSON(v[i], depth+1)
		}
		return list, err
	case map[string]any:
		table := amqp091.Table{}
		for name, item := range v {
			if len(name) > math.MaxUint8 {
				return table, errors.New("holds a name of more than 255 bytes")
			}
			if table[name], err = fromJSON(item, depth+1); err != nil {
				break
			}
		}
		return table, err
	}
	return value, nil
}
