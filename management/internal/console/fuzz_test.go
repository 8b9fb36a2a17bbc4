package console

import (
	"reflect"
	"strings"
	"testing"
)

// A form that is filled in from a table gives that table back.
func FuzzTable(f *testing.F) {
	f.Add("x-max-priority = 10\nregion = eu\nzip = \"01234\"\nCC = [\"a\", {\"b\": null}]")
	f.Fuzz(func(t *testing.T, text string) {
		text = strings.ToValidUTF8(text, "?")
		table, err := parseTable("arguments", text)
		if err != nil || strings.HasPrefix(strings.TrimSpace(text), "{") {
			return
		}
		for name := range table {
			if strings.HasPrefix(name, "{") {
				return // it would read as JSON if it came first
			}
		}
		if again, err := parseTable("arguments", formatTable(table)); err != nil || !reflect.DeepEqual(again, table) {
			t.Fatalf("%#v comes back as %#v: %v", table, again, err)
		}
	})
}
