package harness

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
)

// Equal fails the test at once unless got and want are deeply equal, in their
// types too. What, if it is given, names the value in the failure.
func Equal[T any](t testing.TB, got, want T, what ...string) {
	t.Helper()
	if reflect.DeepEqual(got, want) {
		return
	}
	// The Go syntax shows types, and the JSON shows what is behind pointers.
	gotJSON, _ := json.Marshal(got)
	wantJSON, _ := json.Marshal(want)
	t.Fatalf("%s\n got %#v\n     %s\nwant %#v\n     %s", strings.Join(what, " "), got, gotJSON, want, wantJSON)
}

// WantError fails the test at once unless there is an error, whose text holds each of the parts.
func WantError(t testing.TB, err error, parts ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("got no error, want one with %q", parts)
	}
	for _, part := range parts {
		if !strings.Contains(err.Error(), part) {
			t.Fatalf("got %v, want an error with %q", err, part)
		}
	}
}

// Must is for a step that the test needs to succeed: Must(step())(t).
func Must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		Check(t, err)
		return value
	}
}

// ErrorOf keeps only the error of a call's two results.
func ErrorOf[T any](_ T, err error) error { return err }
