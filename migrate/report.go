package migrate

import "fmt"

// A Report says what a run has done, or what a dry run would do.
type Report struct {
	DryRun      bool `json:"dry_run"`
	Interrupted bool `json:"interrupted"`
	// Definitions are counted by section, such as users.
	Definitions map[string]Tally `json:"definitions"`
	Notes       []Note           `json:"notes"`
	Queues      []Count          `json:"queues"`

	noted   map[Note]bool
	tallied map[string]Tally // by object
}

// A Tally counts the definitions of one kind.
type Tally struct {
	Copied   int `json:"copied"`
	Existing int `json:"existing"`
	LeftOut  int `json:"left_out"`
}

// A Note is something that the operator should know of one object.
type Note struct {
	Object string `json:"object"`
	Text   string `json:"text"`
	// LeftOut says that TandemQ cannot honour the object, or a part of it.
	LeftOut bool `json:"left_out"`
}

// A Count is the outcome for one queue.
type Count struct {
	queueName
	Type  string `json:"type"`
	Moved int64  `json:"moved"`
	// Left are ready on the source, and Unacked are held by its consumers.
	Left    int64 `json:"left"`
	Unacked int64 `json:"unacked"`
	// Problem says why the queue is not finished.
	Problem string `json:"problem,omitempty"`
}

// Unfinished counts the queues that may still have messages only on the source.
func (r *Report) Unfinished() (n int) {
	for _, q := range r.Queues {
		if q.Left > 0 || q.Unacked > 0 || q.Problem != "" {
			n++
		}
	}
	return n
}

func newReport(dryRun bool) Report {
	return Report{DryRun: dryRun, Definitions: map[string]Tally{}, Notes: []Note{}, noted: map[Note]bool{}, tallied: map[string]Tally{}}
}

func (r *Report) add(n Note) {
	if !r.noted[n] {
		r.noted[n], r.Notes = true, append(r.Notes, n)
	}
}

func (r *Report) note(object, format string, args ...any) {
	r.add(Note{Object: object, Text: fmt.Sprintf(format, args...)})
}

func (r *Report) leaveOut(object, format string, args ...any) {
	r.add(Note{Object: object, Text: fmt.Sprintf(format, args...), LeftOut: true})
}

// tally counts an entry once, by its latest outcome.
func (r *Report) tally(e entry, outcome Tally) {
	t, old := r.Definitions[e.section], r.tallied[e.object]
	r.tallied[e.object] = outcome
	r.Definitions[e.section] = Tally{
		t.Copied + outcome.Copied - old.Copied, t.Existing + outcome.Existing - old.Existing, t.LeftOut + outcome.LeftOut - old.LeftOut,
	}
}

func (m *migration) summary() *Report {
	report := m.report
	report.Queues = []Count{}
	for _, q := range m.sorted() {
		report.Queues = append(report.Queues, q.Count)
	}
	return &report
}

func describe(kind, name, vhost string) string {
	if vhost == "" {
		return fmt.Sprintf("%s '%s'", kind, name)
	}
	return fmt.Sprintf("%s '%s' in vhost '%s'", kind, name, vhost)
}
