package operate

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/auth"
	"github.com/tandemq/tandemq/cmd/tandemq/internal/cmdline"
	"github.com/tandemq/tandemq/cmd/tandemq/internal/httpapi"
	"github.com/tandemq/tandemq/cmd/tandemq/internal/terminal"
	"github.com/tandemq/tandemq/management/api"
)

// maxDocument bounds what is held in memory: a file that is sent, or an answer.
const maxDocument = 1 << 30

// A call is one run of a verb.
type call struct {
	*cli.Context
	broker   *httpapi.Client
	progress terminal.Progress
	// query and reason go with each request.
	query  url.Values
	reason string
}

func (c *call) misuse(format string, args ...any) error {
	return cmdline.Errorf(c.Context, format, args...)
}

// prepare reads the flags that name the broker.
func (c *call) prepare() error {
	c.query = url.Values{}
	address, err := cmdline.URL(c.Context, "http")
	if err != nil {
		return err
	}
	if c.broker, err = httpapi.New(address, c.String("ca-file")); err != nil {
		return err
	}
	c.broker.Advice = `: start one with "tandemq serve", or give --url`
	user := cmp.Or(c.broker.User, url.UserPassword(auth.Guest, auth.Guest))
	password, given := user.Password()
	if !given && !terminal.Is(os.Stdin) {
		return c.misuse("the URL has no password, and there is no terminal to ask on")
	} else if !given {
		password, err = terminal.Password(c.Context.Context, "Password of "+user.Username())
	}
	c.broker.User = url.UserPassword(user.Username(), password)
	return err
}

func (c *call) confirm(deed string) error {
	if c.Bool("yes") {
		return nil
	}
	return terminal.Confirm(c.Context.Context, c.sentence(deed))
}

// lookup returns an argument or a flag, and whether it has a value.
func (c *call) lookup(name string) (value string, given bool) {
	i := slices.IndexFunc(strings.Fields(c.Command.ArgsUsage), func(word string) bool { return strings.Trim(word, "[].") == name })
	if i < 0 {
		return c.String(name), c.IsSet(name) || c.String(name) != ""
	}
	value, given = c.Args().Get(i), i < c.NArg()
	if given && value == "" && name == "EXCHANGE" {
		value = "amq.default"
	}
	return value, given
}

func (c *call) value(name string) string {
	value, _ := c.lookup(name)
	return value
}

func fill(template string, with func(name string) string) string {
	return regexp.MustCompile(`\{[\w-]+\}`).ReplaceAllStringFunc(template, func(name string) string { return with(strings.Trim(name, "{}")) })
}

func (c *call) sentence(template string) string {
	return fill(template, func(name string) string { return strconv.Quote(c.value(name)) })
}

// path fills in the first of the templates that uses all the values that were given, and no others.
func (c *call) path(templates []string) (path string, err error) {
	var given []string
	fill(strings.Join(templates, " "), func(name string) string {
		if value, ok := c.lookup(name); ok && value == "" {
			err = c.misuse("%s cannot be empty", name) // the path would name something else
		} else if ok && !slices.Contains(given, name) {
			given = append(given, name)
		}
		return ""
	})
	for _, template := range templates {
		fits := strings.Count(template, "{") == len(given)
		path = fill(template, func(name string) string {
			fits = fits && slices.Contains(given, name)
			return url.PathEscape(c.value(name))
		})
		if fits {
			return path, err
		}
	}
	return "", cmp.Or(err, c.misuse("%s cannot be combined in this way", strings.Join(given, " and ")))
}

// open sends a request. A route is a method and templates of paths, as in "GET queues queues/{vhost}".
func (c *call) open(route string, body any) (io.ReadCloser, error) {
	words := strings.Fields(route)
	path, err := c.path(words[1:])
	if err != nil {
		return nil, err
	}
	if len(c.query) > 0 {
		path += "?" + c.query.Encode()
	}
	return c.broker.Open(c.Context.Context, httpapi.Request{Method: words[0], Path: path, Body: body, Reason: c.reason})
}

// do is open, and decodes the answer unless that is nil.
func (c *call) do(route string, body, answer any) error {
	from, err := c.open(route, body)
	if err != nil {
		return err
	}
	defer from.Close()
	if answer == nil {
		return nil
	}
	return decode(from, answer)
}

func decode(from io.Reader, into any) error {
	decoder := json.NewDecoder(io.LimitReader(from, maxDocument))
	decoder.UseNumber()
	if err := decoder.Decode(into); err != nil {
		return unreadable(err)
	}
	return nil
}

func unreadable(err error) error { return fmt.Errorf("cannot read the broker's answer: %w", err) }

// apply makes a change, and says so.
func (c *call) apply(route string, body any, done string) error {
	if err := c.do(route, body, nil); err != nil {
		return err
	}
	return c.say(c.sentence(done))
}

// change is the action of a request without a body. The switches become its query.
func change(route, done string, switches ...string) action {
	return func(c *call) error {
		for _, name := range switches {
			c.query.Set(name, strconv.FormatBool(c.Bool(name)))
		}
		return c.apply(route, nil, done)
	}
}

// send is the action of a request whose body is made from the command line.
func send(route, done string, body func(*call) (any, error)) action {
	return func(c *call) error {
		document, err := body(c)
		if err != nil {
			return err
		}
		return c.apply(route, document, done)
	}
}

// jsonOrText reads a value as JSON if it is that, and otherwise as text.
func jsonOrText(value string) any {
	if json.Valid([]byte(value)) {
		return json.RawMessage(value)
	}
	return value
}

// table reads entries, each of which is KEY=VALUE or a JSON object.
func (c *call) table(entries []string) (api.Table, error) {
	table := api.Table{}
	for _, entry := range entries {
		var more api.Table
		if key, value, found := strings.Cut(entry, "="); found && key != "" && key[0] != '{' {
			text, _ := json.Marshal(map[string]any{key: jsonOrText(value)}) // valid by now
			entry = string(text)
		}
		if !strings.HasPrefix(entry, "{") || json.Unmarshal([]byte(entry), &more) != nil {
			return nil, c.misuse("%q must be KEY=VALUE or a JSON object", entry)
		}
		maps.Copy(table, more)
	}
	return table, nil
}

// openFile takes "-" for standard input.
func openFile(path string) (*os.File, error) {
	if path == "-" {
		return os.Stdin, nil
	}
	return os.Open(path)
}

func (c *call) readFile(path string) ([]byte, error) {
	return terminal.Await(c.Context.Context, func() ([]byte, error) {
		file, err := openFile(path)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		return readAll(file, file.Name())
	})
}

func readAll(from io.Reader, name string) ([]byte, error) {
	var all bytes.Buffer
	if n, err := all.ReadFrom(io.LimitReader(from, maxDocument+1)); n <= maxDocument {
		return all.Bytes(), err
	}
	return nil, fmt.Errorf("%s is over %s", name, terminal.Size(maxDocument))
}
