package console

import (
	"encoding/json"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/jsondoc"
)

// A form is one of a page's forms, as a template fills it in.
type form struct {
	URL, Token string
	// Sent says that the values are what the user has sent, and not the defaults.
	Sent   bool
	values url.Values
}

// Form returns the form of an action. Targets are keys and values in turn.
func (v *visit) Form(action string, targets ...string) form {
	pairs := []string{"do", action}
	for i := 0; i < len(targets); i += 2 {
		pairs = append(pairs, "do."+targets[i], targets[i+1])
	}
	f := form{URL: v.Here(pairs...), Sent: v.sent == action}
	if v.session != nil {
		f.Token = v.session.formToken
	}
	if f.Sent {
		f.values = v.r.PostForm
	}
	return f
}

// Search returns the form whose fields are the page's query.
func (v *visit) Search() form { return form{URL: v.Path(), Sent: true, values: v.query} }

// Value returns what was sent, or else the default if there is one.
func (f form) Value(name string, initial ...string) string {
	if f.Sent {
		return f.values.Get(name)
	}
	return strings.Join(initial, "")
}

// Checked is Value for a check box.
func (f form) Checked(name string, initial bool) bool {
	return f.Sent && f.values.Has(name) || !f.Sent && initial
}

type option struct {
	Value    string
	Selected bool
}

// Options are the choices of a select.
func (f form) Options(name, initial string, values []string) (options []option) {
	if f.values.Has(name) {
		initial = f.values.Get(name)
	}
	for _, value := range values {
		options = append(options, option{value, value == initial})
	}
	return options
}

func (v *visit) field(name string) string { return v.r.PostForm.Get(name) }

func (v *visit) checked(name string) api.Bool { return api.Bool(v.r.PostForm.Has(name)) }

// number reads an empty field as 0.
func (v *visit) number(name string) (int64, error) {
	text := strings.TrimSpace(v.field(name))
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil && text != "" {
		return 0, invalid("%s must be a whole number, not '%.80s'", name, text)
	}
	return n, nil
}

// table reads a field with parseTable, and adds the other fields that are filled in, by their names.
func (v *visit) table(name string, texts, numbers []string) (api.Table, error) {
	table, err := parseTable(name, v.field(name))
	if err != nil {
		return nil, err
	}
	for _, key := range slices.Concat(texts, numbers) {
		if v.field(key) == "" {
			continue
		}
		if _, twice := table[key]; twice {
			return nil, invalid("%s is given twice", key)
		}
		table[key] = v.field(key)
		if slices.Contains(numbers, key) {
			n, err := v.number(key)
			if err != nil {
				return nil, err
			}
			table[key] = json.Number(strconv.FormatInt(n, 10))
		}
	}
	return table, nil
}

// parseTable reads a JSON object, or lines of "name = value". A value is JSON if it can be, and else text.
func parseTable(what, text string) (api.Table, error) {
	table := api.Table{}
	if strings.HasPrefix(strings.TrimSpace(text), "{") {
		if err := jsondoc.Unmarshal([]byte(text), &table); err != nil {
			return nil, invalid("%s: %v", what, err)
		}
		return table, nil
	}
	for i, line := range strings.Split(text, "\n") {
		if strings.TrimSpace(line) == "" {
			continue
		}
		name, value, found := strings.Cut(line, "=")
		name, value = strings.TrimSpace(name), strings.TrimSpace(value)
		if !found || name == "" {
			return nil, invalid("%s, line %d: expected name = value", what, i+1)
		}
		if _, twice := table[name]; twice {
			return nil, invalid("%s, line %d: %.80s is given twice", what, i+1, name)
		}
		var parsed any = value
		if json.Valid([]byte(value)) {
			decoder := json.NewDecoder(strings.NewReader(value))
			decoder.UseNumber()
			_ = decoder.Decode(&parsed) // it is valid
		}
		table[name] = parsed
	}
	return table, nil
}

// formatTable writes lines that parseTable reads back.
func formatTable(table api.Table) string {
	var lines []string
	for _, name := range slices.Sorted(maps.Keys(table)) {
		lines = append(lines, name+" = "+formatValue(table[name]))
	}
	return strings.Join(lines, "\n")
}

// formatValue leaves out the quotes of text that cannot be taken for anything else.
func formatValue(value any) string {
	if text, ok := value.(string); ok && text != "" && text == strings.TrimSpace(text) && !strings.ContainsAny(text, "\r\n") && !json.Valid([]byte(text)) {
		return text
	}
	return formatJSON(value, "")
}

func formatJSON(value any, indent string) string {
	var out strings.Builder
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false) // the template does that
	encoder.SetIndent("", indent)
	if err := encoder.Encode(value); err != nil {
		return err.Error()
	}
	return strings.TrimSpace(out.String())
}
