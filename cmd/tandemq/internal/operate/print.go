package operate

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/cmdline"
	"github.com/tandemq/tandemq/cmd/tandemq/internal/terminal"
	"github.com/tandemq/tandemq/management/api"
)

// A document is a JSON object of the API.
type document = map[string]any

func marshal(value any, indent string) []byte {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", indent)
	_ = encoder.Encode(value) // it has been JSON before
	return text.Bytes()
}

// print writes the answer if --json is given, and otherwise the rows.
func (c *call) print(answer any, rows [][]string) error {
	c.progress.Clear()
	if c.Bool("json") {
		_, err := c.App.Writer.Write(terminal.EscapeJSON(marshal(answer, "  ")))
		return err
	}
	return terminal.Table(c.App.Writer, rows)
}

// report is print for a sentence.
func (c *call) report(answer any, format string, args ...any) error {
	return c.print(answer, [][]string{{fmt.Sprintf(format, args...)}})
}

func (c *call) say(outcome string) error {
	return c.report(document{"outcome": outcome}, "%s", outcome)
}

// note writes a line that is no part of the result.
func (c *call) note(format string, args ...any) {
	c.progress.Clear()
	fmt.Fprintln(c.App.ErrWriter, terminal.Escape(fmt.Sprintf(format, args...), "\n"))
}

func count[N int | uint64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

func yesNo(yes bool) string { return map[bool]string{true: "yes", false: "no"}[yes] }

// cell shows the field at a path such as queue.name.
func cell(value any, path string) string {
	for name := range strings.SplitSeq(path, ".") {
		object, _ := value.(document)
		value = object[name]
	}
	if number, ok := value.(json.Number); ok && (strings.HasSuffix(path, "_at") || path == "timestamp") {
		if millis, _ := number.Int64(); millis > 0 {
			return time.UnixMilli(millis).UTC().Format(time.RFC3339)
		}
	}
	return plain(value)
}

func plain(value any) string {
	var parts []string
	switch v := value.(type) {
	case nil:
	case bool:
		return yesNo(v)
	case []any:
		for _, item := range v {
			parts = append(parts, plain(item))
		}
	case document:
		for _, key := range slices.Sorted(maps.Keys(v)) {
			parts = append(parts, key+"="+string(bytes.TrimSpace(marshal(v[key], ""))))
		}
	default:
		return fmt.Sprint(v)
	}
	return strings.Join(parts, ", ")
}

// parseColumns reads words such as "name ready:messages_ready".
func parseColumns(columns string) (headings, paths []string) {
	for _, column := range strings.Fields(columns) {
		heading, path, _ := strings.Cut(column, ":")
		headings, paths = append(headings, strings.ToUpper(heading)), append(paths, cmp.Or(path, heading))
	}
	return headings, paths
}

func tabulate(items []document, columns string) [][]string {
	headings, paths := parseColumns(columns)
	rows := [][]string{headings}
	for _, item := range items {
		row := make([]string, len(paths))
		for i, path := range paths {
			row[i] = cell(item, path)
		}
		rows = append(rows, row)
	}
	return rows
}

// listFlags are those that list reads.
func listFlags(own ...cli.Flag) []cli.Flag {
	return append(own,
		text("match", "only the names that match the regular expression `PATTERN`"),
		text("sort", "sort by the JSON `FIELD`"),
		cmdline.Switch("reverse", "reverse the order"),
		text("columns", "show these JSON `FIELDS`, with commas between"),
	)
}

// list is the action that prints a list, in the columns that parseColumns reads.
func list(route, columns string) action {
	return func(c *call) error {
		chosen := api.SplitTags(c.String("columns"))
		columns := cmp.Or(strings.Join(chosen, " "), columns)
		named := append(chosen, api.SplitTags(c.String("sort"))...)
		if _, paths := parseColumns(columns); !c.Bool("json") {
			c.query.Set("columns", strings.Join(append(paths, named...), ","))
		} else if len(chosen) > 0 {
			c.query.Set("columns", strings.Join(paths, ","))
		}
		if c.IsSet("match") {
			c.query.Set("name", c.String("match"))
			c.query.Set("use_regex", "true")
		}
		if c.IsSet("sort") || c.Bool("reverse") {
			c.query.Set("sort", cmp.Or(c.String("sort"), "name"))
			c.query.Set("sort_reverse", fmt.Sprint(c.Bool("reverse")))
		}
		if c.Bool("json") {
			return c.relayList(route)
		}
		var items []document
		if err := c.do(route, nil, &items); err != nil {
			return err
		}
		c.noteUnknown(items, named)
		return c.print(nil, tabulate(items, columns))
	}
}

// noteUnknown warns of a misspelt field, which the API passes over.
func (c *call) noteUnknown(items []document, paths []string) {
	for _, path := range paths {
		name, _, _ := strings.Cut(path, ".")
		if len(items) > 0 && !slices.ContainsFunc(items, func(item document) bool { _, has := item[name]; return has }) {
			c.note("no row has the field %q: --json shows the fields", path)
		}
	}
}

// relayList prints a JSON list as it comes, an item on each line. It may be hundreds of megabytes.
func (c *call) relayList(route string) error {
	from, err := c.open(route, nil)
	if err != nil {
		return err
	}
	defer from.Close()
	in, out := json.NewDecoder(io.LimitReader(from, maxDocument)), bufio.NewWriter(c.App.Writer)
	if token, err := in.Token(); token != json.Delim('[') {
		return unreadable(cmp.Or(err, errors.New("it is not a list")))
	}
	before, end := "[\n", "[]\n"
	for ; in.More(); before, end = ",\n", "\n]\n" {
		var item json.RawMessage
		if err := in.Decode(&item); err != nil {
			return unreadable(err)
		}
		if _, err := fmt.Fprintf(out, "%s%s", before, terminal.EscapeJSON(item)); err != nil {
			return err
		}
	}
	if _, err := in.Token(); err != nil {
		return unreadable(err)
	}
	_, _ = out.WriteString(end) // Flush reports it
	return out.Flush()
}

// show is the action that prints one object, a field on each line.
func show(route string) action {
	return func(c *call) error {
		var object document
		if err := c.do(route, nil, &object); err != nil {
			return err
		}
		return c.print(object, fields(nil, object, ""))
	}
}

// fields leaves out what is empty, the counters that are 0, and the lists that have verbs of their own.
func fields(rows [][]string, object document, prefix string) [][]string {
	for _, name := range slices.Sorted(maps.Keys(object)) {
		value := cell(object, name)
		if strings.Contains(name, ".") {
			value = plain(object[name])
		}
		switch inner, nested := object[name].(document); {
		case nested:
			rows = fields(rows, inner, prefix+name+".")
		case value == "0" && (name == "rate" || prefix == "message_stats."):
		case value == "" && prefix == "", name == "consumer_details", name == "password_hash":
		case name == "name" && prefix == "":
			rows = slices.Insert(rows, 0, []string{name, value})
		default:
			rows = append(rows, []string{prefix + name, value})
		}
	}
	return rows
}
