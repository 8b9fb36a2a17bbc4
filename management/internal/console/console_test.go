package console

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/tandemq/tandemq/management/api"
)

func TestEveryPageHasItsTemplate(t *testing.T) {
	templates := parseTemplates()
	for _, p := range pages() {
		if templates[p.template] == nil || templates[p.template].Lookup("main") == nil {
			t.Errorf("%s has no template", p.path)
		}
	}
}

func TestTablesReadBackAsWritten(t *testing.T) {
	want := api.Table{
		"text": "a = b", "digits": "17", "number": json.Number("9007199254740993"), "empty": "", "padded": " x\n",
		"flag": true, "word": "true", "list": []any{"<a>", json.Number("1")},
	}
	got, err := parseTable("arguments", strings.ReplaceAll(formatTable(want), "\n", "\r\n"))
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
	for text, problem := range map[string]string{"a = 1\nb": "line 2: expected", "a = 1\na = 2": "given twice", `{"a": }`: "not JSON"} {
		if _, err := parseTable("arguments", text); err == nil || !strings.Contains(err.Error(), problem) {
			t.Errorf("%q: got %v, want %q", text, err, problem)
		}
	}
}

func TestSessionsAreBoundedAndExpire(t *testing.T) {
	all, now := newSessions(), time.Now()
	other, first := all.start("other", "secret", now), all.start("busy", "secret", now)
	for range maxUserSessions {
		all.start("busy", "secret", now.Add(time.Second))
	}
	if s, _ := all.find(first, now); s != nil || len(all.byID) != maxUserSessions+1 {
		t.Errorf("the oldest session is %v, among %d", s, len(all.byID))
	}
	if s, password := all.find(other, now); s == nil || password != "secret" || strings.Contains(string(s.sealed), password) {
		t.Errorf("another user's session is %v, with password %q", s, password)
	}
	if s, _ := all.find(other, now.Add(sessionIdleTime+time.Second)); s != nil {
		t.Error("an idle session lives on")
	}
}

func TestDrawingSurvivesCyclesAndCrowds(t *testing.T) {
	routes := []route{alternateRoute("a", "b"), alternateRoute("b", "a")}
	for i := range 1000 {
		routes = append(routes, route{source: "a", kind: api.ToQueue, destination: fmt.Sprint(i)})
	}
	d := draw("/", "a", nil, routes)
	if len(d.Arrows) != maxArrows || d.Omitted != len(routes)-maxArrows {
		t.Errorf("%d arrows, and %d omitted", len(d.Arrows), d.Omitted)
	}
	for i, a := range d.Boxes {
		for _, b := range d.Boxes[:i] {
			if a.X == b.X && max(a.Y-b.Y, b.Y-a.Y) < boxHeight {
				t.Errorf("%s covers %s", a.Name, b.Name)
			}
		}
	}
}

func TestChartBreaksItsLineAtAGap(t *testing.T) {
	depth := charts([]api.Sample{{Timestamp: 0, Ready: 4000}, {Timestamp: 6000, Ready: 2000}, {Timestamp: 60_000, Ready: 1000}})[1]
	if got, want := depth.Series[0].Line, "M 0.00,0.00 10.00,50.00h0M 100.00,75.00h0"; got != want {
		t.Errorf("the line is %q, want %q", got, want)
	}
	if now, top := depth.Series[0].Now, depth.Levels[gridLines].Label; now != "1,000" || top != "4k" {
		t.Errorf("it says %s now, and %s at the top", now, top)
	}
}
