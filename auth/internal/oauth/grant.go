package oauth

import (
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/tandemq/tandemq/core/access"
)

// A Grant is what a valid token says.
type Grant struct {
	User    string
	Tags    []string
	Expires time.Time

	claims map[string]any
	scopes []scope
}

// A scope is written action:vhost/name or action:vhost/name/key.
type scope struct {
	action           access.Action
	vhost, name, key string
}

// add passes over a scope that it does not know, which may be another service's.
func (g *Grant) add(text string) {
	kind, rest, _ := strings.Cut(text, ":")
	if kind == "tag" && rest != "" {
		g.Tags = append(g.Tags, rest)
	}
	parts := strings.Split(rest, "/")
	if len(parts) == 2 {
		parts = append(parts, "*")
	}
	for _, action := range []access.Action{access.Configure, access.Write, access.Read} {
		if kind == action.String() && len(parts) == 3 {
			g.scopes = append(g.scopes, scope{action, parts[0], parts[1], parts[2]})
		}
	}
}

// Scopes returns the rights in a virtual host.
func (g *Grant) Scopes(vhost string) (scopes []access.Scope) {
	for _, s := range g.scopes {
		where, name, key := g.pattern(s.vhost, vhost), g.pattern(s.name, vhost), g.pattern(s.key, vhost)
		if here, _ := access.Compile(where); !here.Match(vhost) || name == "" || key == "" {
			continue
		}
		if s.key == "*" {
			key = ""
		}
		scopes = append(scopes, access.Scope{Action: s.action, Name: name, Key: key})
	}
	return scopes
}

// pattern turns a wildcard into a regular expression, or into "" if it is malformed.
// A star is any text, {vhost} and {claim} are those values, and the rest is percent-encoded.
func (g *Grant) pattern(wildcard, vhost string) string {
	var pattern strings.Builder
	for wildcard != "" {
		end := strings.IndexAny(wildcard+"*", "*{")
		literal, err := url.PathUnescape(wildcard[:end])
		if err != nil {
			return ""
		}
		pattern.WriteString(regexp.QuoteMeta(literal))
		wildcard = wildcard[end:]
		if strings.HasPrefix(wildcard, "*") {
			pattern.WriteString(".*")
			wildcard = wildcard[1:]
		} else if wildcard != "" {
			name, rest, closed := strings.Cut(wildcard[1:], "}")
			value, _ := g.claims[name].(string)
			if name == "vhost" {
				value = vhost
			}
			if !closed || value == "" {
				return ""
			}
			pattern.WriteString(regexp.QuoteMeta(value))
			wildcard = rest
		}
	}
	return "(?s)^" + pattern.String() + "$"
}
