package settings

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/tandemq/tandemq/internal/textfile"
)

const maxFileSize = 1 << 20

// A file is a TOML document. A table's name is a prefix: under [tls], the key
// cert-file is the setting tls-cert-file.
type file struct {
	table       Table
	path        string
	lines       map[string]int // by the key's parts, each after a NUL
	assignments map[string]assignment
}

func (t Table) readFile(path string) (map[string]assignment, error) {
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return nil, fmt.Errorf("cannot read the settings: %w", err)
	}
	var document map[string]any
	if err := toml.Unmarshal(text, &document); err != nil {
		if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
			line, column := syntax.Position()
			// The parser names only the first byte of what was pasted from a page.
			if row := bytes.Split(text, []byte("\n"))[line-1]; column <= len(row) && row[column-1] >= utf8.RuneSelf {
				r, _ := utf8.DecodeRune(row[column-1:])
				err = fmt.Errorf("%#U cannot stand here: TOML needs plain spaces, hyphens and quotes", r)
			}
			return nil, fmt.Errorf("%s, line %d, column %d: %w", path, line, column, err)
		}
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	f := file{t, path, keyLines(text), map[string]assignment{}}
	return f.assignments, f.take("", 1, document)
}

// keyLines finds where each key first appears, except inside inline tables.
func keyLines(text []byte) map[string]int {
	var parser unstable.Parser
	lines, table := map[string]int{}, ""
	for parser.Reset(text); parser.NextExpression(); {
		expression, key := parser.Expression(), ""
		if expression.Kind == unstable.KeyValue {
			key = table
		}
		for parts := expression.Key(); parts.Next(); {
			key += "\x00" + string(parts.Node().Data)
			lines[key] = cmp.Or(lines[key], textfile.Line(text, int(parts.Node().Raw.Offset)))
		}
		if expression.Kind != unstable.KeyValue {
			table = key
		}
	}
	return lines
}

// take notes a table's keys, in the order of the file.
func (f *file) take(prefix string, tableLine int, table map[string]any) error {
	lineOf := func(part string) int { return cmp.Or(f.lines[prefix+"\x00"+part], tableLine) }
	parts := slices.Sorted(maps.Keys(table))
	slices.SortStableFunc(parts, func(a, b string) int { return lineOf(a) - lineOf(b) })
	for _, part := range parts {
		key := prefix + "\x00" + part
		name := strings.NewReplacer("\x00", "-", "_", "-").Replace(key[1:])
		where := fmt.Sprintf("%s, line %d", f.path, lineOf(part))
		s, known := f.table.find(name)
		inner, isTable := table[part].(map[string]any)
		if isTable && (!known || s.Value.kind != list) && (len(inner) > 0 || !known) {
			if err := f.take(key, lineOf(part), inner); err != nil {
				return err
			}
			continue
		}
		if !known {
			return f.unknown(where, name, part)
		}
		if _, twice := f.assignments[name]; twice {
			return fmt.Errorf("%s: %s is set twice", where, name)
		}
		texts, ok := s.Value.kind.texts(table[part])
		if !ok {
			return fmt.Errorf("%s: %s must be %s", where, name, [...]string{
				text: "text in quotes", number: "a whole number, or text in quotes", boolean: "true or false", list: "a list of texts in quotes",
			}[s.Value.kind])
		}
		f.assignments[name] = assignment{where + ": " + name, texts}
	}
	return nil
}

func (f *file) unknown(where, name, lastPart string) error {
	if s, known := f.table.find(strings.ReplaceAll(lastPart, "_", "-")); known {
		return fmt.Errorf("%s: there is no setting %q: put %q above the first [table]", where, name, s.Name)
	}
	nearest, _ := f.table.mostLike(name)
	return fmt.Errorf("%s: there is no setting %q: did you mean %q?", where, name, nearest) //nolint:staticcheck // it is a question
}

// texts spells a TOML value as flags would. A table is a list of KEY=VALUE.
func (k kind) texts(value any) (texts []string, ok bool) {
	switch v := value.(type) {
	case string:
		return []string{v}, true
	case int64:
		return []string{fmt.Sprint(v)}, k == number
	case bool:
		return []string{fmt.Sprint(v)}, k == boolean
	case []any:
		for _, item := range v {
			entry, ok := item.(string)
			if !ok {
				return nil, false
			}
			texts = append(texts, entry)
		}
		return texts, k == list
	case map[string]any:
		for _, key := range slices.Sorted(maps.Keys(v)) {
			entry, ok := v[key].(string)
			if !ok {
				return nil, false
			}
			texts = append(texts, key+"="+entry)
		}
		return texts, k == list
	}
	return nil, false
}
