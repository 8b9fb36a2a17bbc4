package definitions

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/commandlog/standalone"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/refusal"
	"github.com/tandemq/tandemq/storage"
)

const everything = `{
"users": [{"name": "u", "password": "secret", "tags": "management", "limits": {"max-channels": 5}}, {"name": "none", "tags": []}],
"vhosts": [{"name": "v", "description": "first"}],
"permissions": [{"user": "u", "vhost": "v", "configure": "c", "write": "w", "read": "r"}],
"topic_permissions": [{"user": "u", "vhost": "v", "exchange": "x", "write": "tw", "read": "tr"}],
"global_parameters": [{"name": "g", "value": [1, 2]}],
"parameters": [{"vhost": "v", "component": "vhost-limits", "name": "limits", "value": {"max-queues": 100}},
  {"vhost": "v", "component": "shovel", "name": "s", "value": {"src-uri": "amqp://", "src-queue": "from", "dest-uri": "amqp://", "dest-queue": "to"}}],
"policies": [{"vhost": "v", "name": "p", "pattern": "^q", "definition": {"max-length": 7}}],
"queues": [{"name": "q", "vhost": "v", "arguments": {"x-message-ttl": 1000}}],
"exchanges": [{"name": "x", "vhost": "v", "type": "topic"}],
"bindings": [{"source": "x", "vhost": "v", "destination": "q", "routing_key": "k", "arguments": {"a": 1}}]}`

// A spy notes the steps of the imports that are submitted.
type spy struct {
	commandlog.Log
	steps []string
	// meanwhile runs once, before an import is submitted.
	meanwhile func()
}

func (s *spy) Submit(b command.Batch) {
	if imported, ok := b.Commands[0].(*command.Import); ok {
		if do := s.meanwhile; do != nil {
			s.meanwhile = nil
			do()
		}
		for _, step := range imported.Steps {
			s.steps = append(s.steps, strings.TrimPrefix(fmt.Sprintf("%T", step.Command), "*command."))
		}
	}
	s.Log.Submit(b)
}

// startWithEverything has imported that file.
func startWithEverything(t *testing.T) *spy {
	st, err := storage.Open(storage.Options{Dir: "/state", FS: vfs.NewMem()})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = st.Close() })
	log, err := standalone.Start(st, nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = log.Close() })
	if _, err := Import(t.Context(), log, "", []byte(everything), false); err != nil {
		t.Fatal(err)
	}
	return &spy{Log: log}
}

func TestAnImportSubmitsOnlyWhatDiffers(t *testing.T) {
	for _, c := range []struct{ old, new, want string }{
		{"", "", ""},
		{"secret", "other", "PutUser"},
		{"management", "monitoring", "PutUser"},
		{`"max-channels": 5`, `"max-channels": 6`, "SetLimit"},
		{"first", "second", "PutVHost"},
		{`"description": "first"`, `"default_queue_type": "quorum"`, "PutVHost DeclareQueue"},
		{`"w"`, `"ww"`, "SetPermission"},
		{`"tr"`, `"trr"`, "SetTopicPermission"},
		{"[1, 2]", "[2]", "SetParameter"},
		{`[{"name": "g"`, `[{"name": "g", "value": 0}, {"name": "g"`, "SetParameter SetParameter"},
		{`{"max-queues": 100}`, "{}", "SetLimit"},
		{`"to"`, `"elsewhere"`, "SetParameter"},
		{`"max-length": 7`, `"max-length": 8`, "SetPolicy"},
		{`"queues": [`, `"queues": [{"name": "new", "vhost": "v"}, `, "DeclareQueue"},
		{`{"a": 1}`, `{"a": 2}`, "Bind"},
	} {
		log := startWithEverything(t)
		report, err := Import(t.Context(), log, "", []byte(strings.Replace(everything, c.old, c.new, 1)), false)
		if got := strings.Join(log.steps, " "); err != nil || got != c.want || report.Counts["bindings"] != 1 {
			t.Errorf("with %s for %s, the steps are %q, want %q: %+v (%v)", c.new, c.old, got, c.want, report, err)
		}
	}
}

func TestProblemsKeepTheirLinesAmongWhatIsUnchanged(t *testing.T) {
	file := strings.NewReplacer("1000", "2000", `"type": "topic"`, `"type": "fanout"`, `"max-channels": 5`, `"max-nothing": -1`).Replace(everything)
	_, err := Import(t.Context(), startWithEverything(t), "", []byte(file), false)
	var lines []int
	for _, p := range refusal.From(err).Problems {
		lines = append(lines, p.Line)
	}
	if !slices.Equal(lines, []int{2, 10, 11}) {
		t.Errorf("got %v", err)
	}
}

func TestAnImportRestoresWhatIsDeletedUnderIt(t *testing.T) {
	log := startWithEverything(t)
	log.meanwhile = func() { log.Log.Submit(command.Batch{Commands: []command.Command{&command.DeleteVHost{Name: "v"}}}) }
	if _, err := Import(t.Context(), log, "", []byte(strings.Replace(everything, `"k"`, `"other"`, 1)), false); err != nil {
		t.Error(err)
	}
}

func TestAnEntryWithTooManyValuesIsRefused(t *testing.T) {
	file := strings.Replace(everything, "[1, 2]", "["+strings.Repeat("0,", 300_000)+"0]", 1)
	_, err := Import(t.Context(), startWithEverything(t), "", []byte(file), false)
	if !api.Refused(err, http.StatusBadRequest) || !strings.Contains(err.Error(), "250000") {
		t.Errorf("got %v", err)
	}
}

// A meddler changes the definitions as an export begins its queues.
type meddler struct {
	bytes.Buffer
	change  func()
	patient bool
}

func (m *meddler) Write(text []byte) (int, error) {
	if do := m.change; do != nil && bytes.Contains(text, []byte(`"queues"`)) {
		m.change = nil
		do()
	}
	return m.Buffer.Write(text)
}

func (m *meddler) WriteString(text string) (int, error) { return m.Write([]byte(text)) }

func (m *meddler) Retract() bool {
	if m.patient {
		m.Reset()
	}
	return m.patient
}

func TestAnExportThatIsChangedUnderwayCanBeImported(t *testing.T) {
	for _, patient := range []bool{false, true} {
		log := startWithEverything(t)
		out := &meddler{patient: patient, change: func() {
			if _, err := Import(t.Context(), log, "", []byte(strings.ReplaceAll(everything, `"v"`, `"late"`)), false); err != nil {
				t.Error(err)
			}
		}}
		if err := Export(t.Context(), log, "", "", out); err != nil {
			t.Fatal(err)
		}
		_, err := Import(t.Context(), startWithEverything(t), "", out.Bytes(), false)
		if err != nil || strings.Contains(out.String(), "late") != patient {
			t.Errorf("patient is %v, and the export is %s (%v)", patient, out, err)
		}
	}
}
