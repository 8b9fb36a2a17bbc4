package definitions

import (
	"testing"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/jsondoc"
)

// Whatever a file asks for can be logged, and each step knows its line.
func FuzzDefinitions(f *testing.F) {
	f.Add([]byte(`{"users": [{"name": "u", "password_hash": "", "tags": "a,b"}], "vhosts": [{"name": "v"}],
"permissions": [{"user": "u", "vhost": "v", "configure": "", "write": "", "read": ""}],
"policies": [{"vhost": "v", "name": "p", "pattern": "", "definition": {"max-length": 1}}],
"parameters": [{"vhost": "v", "component": "vhost-limits", "name": "limits", "value": {"max-queues": 1}}],
"queues": [{"name": "q", "vhost": "v", "arguments": {"a": [1.5, {"b": null}]}}],
"exchanges": [{"name": "x", "vhost": "v", "type": "topic"}],
"bindings": [{"source": "x", "vhost": "v", "destination": "q", "destination_type": "queue"}]}`))
	f.Fuzz(func(t *testing.T, file []byte) {
		sections, err := jsondoc.Outline(file)
		if err != nil {
			return
		}
		p := plan{mentioned: map[string]bool{}, report: api.ImportReport{Counts: map[string]int{}}}
		p.read(sections)
		batch := command.Batch{Commands: []command.Command{&command.Import{Steps: p.steps}}}
		if err := codec.Decode(codec.Encode(batch.Walk), new(command.Batch).Walk); err != nil || len(p.origins) != len(p.steps) {
			t.Fatalf("%d steps have %d origins: %v", len(p.steps), len(p.origins), err)
		}
	})
}
