// Package jsondoc reads the JSON that operators send. Its errors are bad requests
// in the words of JSON, and it keeps track of lines. This package is not an API.
package jsondoc

import (
	"encoding/json"
	"errors"
	"reflect"
	"strings"

	"github.com/tandemq/tandemq/internal/textfile"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

// maxValues bounds one document, since a value of two bytes may take a hundred once it is decoded.
const maxValues = 250_000

// Unmarshal reads a JSON object that must have the required keys. Like RabbitMQ,
// it passes over keys that it does not know.
func Unmarshal(text []byte, into any, required ...string) error {
	_, err := UnmarshalKeys(text, into, required)
	return err
}

// UnmarshalKeys is Unmarshal that also returns the keys of the object.
func UnmarshalKeys(text []byte, into any, required []string) (keys map[string]json.RawMessage, _ error) {
	if count := countValues(text); count > maxValues {
		return nil, refusal.Invalid("the JSON has about %d values, and the limit is %d", count, maxValues)
	}
	if err := json.Unmarshal(text, into); err != nil {
		return nil, explainJSON(text, err)
	}
	_ = json.Unmarshal(text, &keys) // what is no object has no keys
	var absent []string
	for _, key := range required {
		if value := keys[key]; value == nil || string(value) == "null" {
			absent = append(absent, key)
		}
	}
	if absent != nil {
		return nil, refusal.Invalid("key missing: %s", strings.Join(absent, ", "))
	}
	return keys, nil
}

// countValues counts the commas and the opening brackets that are not in strings. It passes over a short text.
func countValues(text []byte) (count int) {
	if len(text) <= maxValues {
		return 0
	}
	inString := false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '"':
			inString = !inString
		case inString && c == '\\':
			i++
		case !inString && (c == ',' || c == '[' || c == '{'):
			count++
		}
	}
	return count
}

// explainJSON puts a decoder's error in the words of JSON, not of Go.
func explainJSON(text []byte, err error) error {
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return refusal.Invalid("line %d: not JSON: %v", textfile.Line(text, int(syntax.Offset)-1), err)
	}
	wrong, ok := errors.AsType[*json.UnmarshalTypeError](err)
	if !ok {
		return refusal.Invalid("%v", err)
	}
	want := "a whole number"
	switch wrong.Type.Kind() {
	case reflect.Bool:
		want = "true or false"
	case reflect.String:
		want = "a string"
	case reflect.Slice:
		want = "a list"
	case reflect.Map, reflect.Struct:
		want = "an object"
	}
	if wrong.Field == "" {
		return refusal.Invalid("expected %s, not %s", want, wrong.Value)
	}
	return refusal.Invalid("%s must be %s, not %s", wrong.Field[strings.LastIndexByte(wrong.Field, '.')+1:], want, wrong.Value)
}
