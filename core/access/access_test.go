package access

import (
	"strings"
	"testing"
)

func TestPatterns(t *testing.T) {
	for _, c := range []struct{ pattern, matches, misses string }{
		{"^$", "", "a"},
		{"log", "catalogue", "lag"},
		{`^(?!amq\.).*`, "orders", "amq.topic"},
		{`^(?!(a|b)\)[)])(x|a).*`, "ax", "a))"},
		{`^(?!a)b[|]`, "b|", "cb|"},
	} {
		p, err := Compile(c.pattern)
		if err != nil || !p.Match(c.matches) || p.Match(c.misses) {
			t.Errorf("%+v: %v", c, err)
		}
	}
	if p, err := Compile(""); err != nil || p.Match("") {
		t.Errorf("the empty pattern matches, or is refused: %v", err)
	}
	for _, bad := range []string{"(", "a(?!b)", "^(?!a", "^(?!a)b|c", `(a)\1`, strings.Repeat("a", maxPattern+1)} {
		if _, err := Compile(bad); err == nil {
			t.Errorf("%.20q was accepted", bad)
		}
	}
}

func TestTopicPermissionsQuoteTheUser(t *testing.T) {
	r, err := OfUser("a.*", Permission{VHost: "v", Write: ".*"}, []TopicPermission{
		{VHost: "v", Exchange: "x", Write: "^{username}$"}, {VHost: "other", Exchange: "y"},
	})
	if err != nil || !r.AllowsKey(Write, "x", "a.*") || r.AllowsKey(Write, "x", "abc") || r.AllowsKey(Read, "x", "a.*") {
		t.Errorf("the key patterns are wrong: %v", err)
	}
	if !r.LimitsKeys("x") || r.LimitsKeys("y") || !r.AllowsKey(Write, "y", "any") {
		t.Error("an exchange without a topic permission is limited")
	}
}

func TestScopesPairNamesWithKeys(t *testing.T) {
	r := OfToken([]Scope{{Write, "^x$", "^a$"}, {Write, "^y$", ""}, {Read, "(", ""}})
	if !r.AllowsKey(Write, "x", "a") || r.AllowsKey(Write, "x", "b") || !r.AllowsKey(Write, "y", "b") || r.Allows(Read, "(") {
		t.Error("the scopes allow the wrong things")
	}
}
