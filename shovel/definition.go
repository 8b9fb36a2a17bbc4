package shovel

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/shovel/internal/spec"
)

// mask stands for a password.
const mask = "****"

// A Definition is a shovel as it is stored.
type Definition struct {
	VHost, Name string `json:"-"`
	// Value has RabbitMQ's keys, and passwords in the clear.
	Value json.RawMessage
	// Owner lends the permissions for URIs without a host or a user. It is empty for an administrator.
	Owner string
	// Revision differs for each declaration and restart.
	Revision string
	Declared time.Time

	stored []byte
}

func definitionOf(p command.Parameter) Definition {
	d := Definition{VHost: p.VHost, Name: p.Name, stored: p.Value}
	_ = json.Unmarshal(p.Value, &d) // one that is damaged fails to parse, and is shown so
	return d
}

// Definitions returns the shovels among a machine's parameters, in their order.
func Definitions(parameters []command.Parameter) (list []Definition) {
	for _, p := range parameters {
		if p.Component == api.ShovelComponent {
			list = append(list, definitionOf(p))
		}
	}
	return list
}

// findDefinition returns one of Definitions.
func findDefinition(parameters []command.Parameter, vhost, name string) (Definition, bool) {
	p, found := catalog.FindParameter(parameters, vhost, api.ShovelComponent, name)
	return definitionOf(p), found
}

// A LocalEnd is a URI that means this broker.
type LocalEnd struct {
	VHost, User string
	HasPassword bool
}

// Declare checks a value, in which a masked password stands for the one that is
// stored among parameters. The caller must decide whether its user may have the local ends.
func Declare(p api.Parameter, owner string, parameters []command.Parameter) (*command.SetParameter, []LocalEnd, error) {
	current, _ := findDefinition(parameters, p.VHost, p.Name)
	known := map[[2]string][]string{}
	editURIs(current.Value, func(key, uri string) string {
		shown := [2]string{key, maskURI(uri)}
		known[shown] = append(known[shown], uri)
		return uri
	})
	var unknown error
	value := editURIs(p.Value, func(key, uri string) string {
		if _, password, _ := splitPassword(uri); password != mask {
			return uri
		}
		shown := [2]string{key, uri}
		if len(known[shown]) == 0 { // or else a password could be sent to another host
			unknown = fmt.Errorf("'%s' has a masked password, and differs from the URI that is stored: give the password again", key)
			return uri
		}
		uri, known[shown] = known[shown][0], known[shown][1:]
		return uri
	})
	s, err := spec.Parse(value)
	if err = cmp.Or(err, unknown); err != nil {
		return nil, nil, err
	}
	var local []LocalEnd
	for _, u := range slices.Concat(s.Source.URIs, s.Dest.URIs) {
		if u.Address == "" {
			local = append(local, LocalEnd{u.VHost, u.User, u.HasPassword})
		}
	}
	return Definition{VHost: p.VHost, Name: p.Name, Value: value, Owner: owner, Declared: time.Now().UTC()}.Restart(), local, nil
}

// Restart returns the command that stores d as a new revision, unless it has changed meanwhile.
func (d Definition) Restart() *command.SetParameter {
	d.Revision = rand.Text()
	return &command.SetParameter{Parameter: command.Parameter{VHost: d.VHost, Component: api.ShovelComponent, Name: d.Name, Value: marshal(d)}, IfValue: d.stored}
}

// Masked returns the parameter that operators see.
func (d Definition) Masked() api.Parameter {
	return d.parameter(func(_, uri string) string { return maskURI(uri) })
}

// Exported returns a parameter that restores the shovel. Its local URIs name
// the owner, since an import would give them an administrator's rights.
func (d Definition) Exported() api.Parameter {
	return d.parameter(func(_, uri string) string {
		u, err := url.Parse(uri)
		if err != nil || d.Owner == "" || u.Hostname() != "" || u.User.Username() != "" {
			return uri
		}
		u.User = url.User(d.Owner)
		return u.String()
	})
}

func (d Definition) parameter(edit func(key, uri string) string) api.Parameter {
	return api.Parameter{VHost: d.VHost, Component: api.ShovelComponent, Name: d.Name, Value: editURIs(d.Value, edit)}
}

// splitPassword returns an empty password if the URI has none.
func splitPassword(uri string) (before, password, after string) {
	start, end := strings.Index(uri, "://")+len("://"), strings.LastIndex(uri, "@")
	if end < start || !strings.Contains(uri[start:end], ":") {
		return uri, "", ""
	}
	start += strings.Index(uri[start:], ":") + 1
	return uri[:start], uri[start:end], uri[end:]
}

func maskURI(uri string) string {
	if before, password, after := splitPassword(uri); password != "" {
		return before + mask + after
	}
	return uri
}

// editURIs returns a value as it is if it is not an object.
func editURIs(value json.RawMessage, edit func(key, uri string) string) json.RawMessage {
	var object api.Table
	if json.Unmarshal(value, &object) != nil {
		return value
	}
	for _, key := range []string{"src-uri", "dest-uri"} {
		switch v := object[key].(type) {
		case string:
			object[key] = edit(key, v)
		case []any:
			for i := range v {
				if uri, ok := v[i].(string); ok {
					v[i] = edit(key, uri)
				}
			}
		}
	}
	return marshal(map[string]any(object))
}

func marshal(value any) []byte {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(value) // it has been JSON, or is plain data
	return bytes.TrimSpace(text.Bytes())
}
