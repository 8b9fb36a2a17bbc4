package admin

import (
	"encoding/json"
	"errors"
	"reflect"
	"strings"

	"github.com/tandemq/tandemq/internal/textfile"
)

// Unmarshal reads a JSON object that must have the required keys. Like RabbitMQ,
// it passes over keys that it does not know.
func Unmarshal(text []byte, into any, required ...string) error {
	_, err := unmarshal(text, into, required)
	return err
}

func unmarshal(text []byte, into any, required []string) (keys map[string]json.RawMessage, _ error) {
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
		return nil, invalid("key missing: %s", strings.Join(absent, ", "))
	}
	return keys, nil
}

// explainJSON puts a decoder's error in the words of JSON, not of Go.
func explainJSON(text []byte, err error) error {
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return invalid("line %d: not JSON: %v", textfile.Line(text, int(syntax.Offset)-1), err)
	}
	wrong, ok := errors.AsType[*json.UnmarshalTypeError](err)
	if !ok {
		return invalid("%v", err)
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
		return invalid("expected %s, not %s", want, wrong.Value)
	}
	return invalid("%s must be %s, not %s", wrong.Field[strings.LastIndexByte(wrong.Field, '.')+1:], want, wrong.Value)
}
