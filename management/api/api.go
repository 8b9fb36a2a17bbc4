// Package api holds the JSON documents of the management HTTP API, for the
// broker and for its clients. They have RabbitMQ's shapes wherever RabbitMQ has
// one, and are read as leniently as its tools need. This package is not a Go API.
package api

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"
)

// An Error is the body of every refusal.
type Error struct {
	// Status is the HTTP status.
	Status int `json:"-"`
	// Kind is RabbitMQ's word for the refusal, such as bad_request.
	Kind   string `json:"error"`
	Reason string `json:"reason"`
	// Problems name each thing in an import that cannot be honoured. Reason repeats them.
	Problems []Problem `json:"problems,omitempty"`
}

func (e *Error) Error() string { return e.Reason }

// Refused reports whether err is a refusal with this status.
func Refused(err error, status int) bool {
	refusal, ok := errors.AsType[*Error](err)
	return ok && refusal.Status == status
}

// A Page is part of a list. Pages count from 1.
type Page[T any] struct {
	Items     []T `json:"items"`
	Page      int `json:"page"`
	PageSize  int `json:"page_size"`
	PageCount int `json:"page_count"`
	// The counts are of this page, of what the filter lets through, and of everything.
	ItemCount     int `json:"item_count"`
	FilteredCount int `json:"filtered_count"`
	TotalCount    int `json:"total_count"`
}

// A Table holds arguments, headers or settings. Numbers are read as json.Number.
type Table map[string]any

// MarshalJSON writes a nil table as an empty one.
func (t Table) MarshalJSON() ([]byte, error) {
	if t == nil {
		return []byte("{}"), nil
	}
	return json.Marshal(map[string]any(t))
}

// UnmarshalJSON also takes [], which is how Erlang writes an empty table.
func (t *Table) UnmarshalJSON(data []byte) error {
	if data[0] == '[' && len(bytes.TrimSpace(data[1:])) == 1 {
		*t = Table{}
		return nil
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	return decoder.Decode((*map[string]any)(t))
}

const maxTagsBytes = 64 << 10

// Tags are a list, which may also be read from text with commas.
type Tags []string

// SplitTags reads tags that commas divide. The result is not nil.
func SplitTags(text string) Tags {
	tags := Tags{}
	for tag := range strings.SplitSeq(text, ",") {
		tag = strings.TrimSpace(tag)
		if tag != "" {
			tags = append(tags, tag)
		}
	}
	return tags
}

// MarshalJSON writes nil as an empty list.
func (t Tags) MarshalJSON() ([]byte, error) { return json.Marshal(append([]string{}, t...)) }

// UnmarshalJSON takes a list or a string.
func (t *Tags) UnmarshalJSON(data []byte) error {
	if len(data) > maxTagsBytes {
		return fmt.Errorf("the tags are %d bytes, and the limit is %d", len(data), maxTagsBytes)
	}
	var list []string
	if data[0] == '"' {
		data = fmt.Appendf(nil, "[%s]", data)
	}
	err := json.Unmarshal(data, &list)
	*t = SplitTags(strings.Join(list, ","))
	return err
}

// A Bool may also be read from "true" or "false", as rabbitmqadmin sends it.
type Bool bool

// UnmarshalJSON takes a boolean, with or without quotes.
func (b *Bool) UnmarshalJSON(data []byte) error {
	switch strings.ToLower(strings.Trim(string(data), `"`)) {
	case "true":
		*b = true
	case "false", "null":
		*b = false
	default:
		return wrongType(data, false)
	}
	return nil
}

// An Int may also be read from digits in quotes, or with a fraction of zero.
type Int int64

// UnmarshalJSON takes a whole number, with or without quotes.
func (n *Int) UnmarshalJSON(data []byte) error {
	if string(data) == "null" {
		return nil
	}
	value, err := strconv.ParseInt(strings.TrimSuffix(strings.Trim(string(data), `"`), ".0"), 10, 64)
	if err != nil {
		return wrongType(data, value)
	}
	*n = Int(value)
	return nil
}

// wrongType returns the error to which package json adds the field's name.
func wrongType(data []byte, want any) error {
	return &json.UnmarshalTypeError{Value: fmt.Sprintf("%.40s", data), Type: reflect.TypeOf(want)}
}
