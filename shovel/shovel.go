// Package shovel runs the shovels that are stored as parameters, each on one node.
//
// A node runs a shovel while it holds its claim: a second parameter, which the
// core lets only one incarnation write until that has ended. The claim also
// carries the shovel's status, so any node can show it. A node that loses its
// majority stops its shovels, as it closes its clients. This package is not an API.
package shovel

import (
	"context"
	"encoding/json"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/shovel/internal/spec"
)

const (
	// lookInterval is how soon a node notices what another has changed, or its death.
	lookInterval = 250 * time.Millisecond
	// idleInterval serves while there are no shovels. The node that declares one looks at once.
	idleInterval = 2 * time.Second
	// reportInterval spaces the reports in which only counters have changed.
	reportInterval = time.Second
)

// Config is what shovels need of their node.
type Config struct {
	Log commandlog.Log
	// Node is this node's name as clients see it.
	Node   string
	Logger zerolog.Logger
}

// A Manager runs a node's share of the shovels. It is safe for concurrent use.
type Manager struct {
	config  Config
	door    *Door
	wake    chan struct{}
	stop    context.CancelFunc
	running sync.WaitGroup
}

// Start runs shovels until Close. Their local ends wait until the Door is served.
func Start(config Config) *Manager {
	ctx, stop := context.WithCancel(context.Background())
	m := &Manager{config: config, door: newDoor(), wake: make(chan struct{}, 1), stop: stop}
	m.running.Go(func() {
		for ticker := time.NewTicker(lookInterval); ctx.Err() == nil; m.pause(ctx, ticker) {
			m.serve(ctx, ticker)
		}
	})
	return m
}

// Door returns the listener on which shovels call their own broker.
func (m *Manager) Door() *Door { return m.door }

// Wake makes the manager look at the parameters now.
func (m *Manager) Wake() {
	select {
	case m.wake <- struct{}{}:
	default:
	}
}

// Close lets each shovel finish the batch that is under way.
func (m *Manager) Close() {
	m.stop()
	m.running.Wait()
}

func (m *Manager) pause(ctx context.Context, ticker *time.Ticker) {
	select {
	case <-ticker.C:
	case <-m.wake:
	case <-ctx.Done():
	}
}

type key struct{ vhost, name string }

// A term is a manager's work during one incarnation of its node.
type term struct {
	*Manager
	ctx     context.Context
	end     context.CancelFunc
	conn    command.ConnID
	workers map[key]*worker
	// seen is the snapshot that defined was read from.
	seen     Snapshot
	defined  map[key]Definition
	reported time.Time
	commands []command.Command
}

// Receive implements commandlog.Receiver. The answers are read from the machine.
func (t *term) Receive([]command.Effect) { t.Wake() }

// Evict implements commandlog.Receiver.
func (t *term) Evict(string) { t.end() }

func (m *Manager) serve(ctx context.Context, ticker *time.Ticker) {
	t := &term{Manager: m, workers: map[key]*worker{}}
	t.ctx, t.end = context.WithCancel(ctx)
	defer t.end()
	var err error
	if t.conn, err = m.config.Log.Connect(t); err != nil {
		return
	}
	defer m.config.Log.Disconnect(t.conn)
	for ; t.ctx.Err() == nil; m.pause(t.ctx, ticker) {
		t.reconcile()
		ticker.Reset(t.interval())
	}
	for _, w := range t.workers {
		<-w.done
		t.conclude(w)
	}
	t.submit()
}

func (t *term) interval() time.Duration {
	if len(t.defined)+len(t.workers) == 0 {
		return idleInterval
	}
	return lookInterval
}

// look reports whether parameters or nodes have changed since the last call.
func (t *term) look(log commandlog.Querier) bool {
	// It is not cut short at the end, when a stale snapshot could start a shovel that has finished.
	now, err := Look(context.WithoutCancel(t.ctx), log)
	if err != nil || now.equal(t.seen) {
		return false
	}
	defined := map[key]Definition{}
	for _, p := range now.Parameters {
		if k := (key{p.VHost, p.Name}); p.Component == api.ShovelComponent {
			defined[k] = t.defined[k]
			if !slices.Equal(defined[k].stored, p.Value) {
				defined[k] = definitionOf(p)
			}
		}
	}
	t.seen, t.defined = now, defined
	return true
}

func (t *term) reconcile() {
	changed := t.look(commandlog.Local(t.config.Log))
	counters := time.Since(t.reported) >= reportInterval
	if counters {
		t.reported = time.Now()
	}
	for k, w := range t.workers {
		if t.defined[k].Revision != w.Revision {
			w.stop()
		}
		select {
		case <-w.done:
			// Its last commands must be applied before the parameters say what comes next.
			t.conclude(w)
			t.submit()
			t.look(t.config.Log)
			delete(t.workers, k)
			changed = true
		default:
			t.report(w, counters)
		}
	}
	if changed {
		t.assign()
	}
	t.submit()
}

// assign claims the shovels that no node runs, starts those that it holds, and drops the claims of deleted ones.
func (t *term) assign() {
	me := t.conn.Incarnation()
	for _, p := range t.seen.Parameters {
		k := key{p.VHost, p.Name}
		if t.workers[k] != nil || p.Component != api.ShovelComponent && p.Component != claimComponent {
			continue
		}
		d, defined := t.defined[k]
		switch last, holder := t.seen.claim(k.vhost, k.name); {
		case holder != 0 && holder != me:
		case !defined:
			t.commands = append(t.commands, &command.SetParameter{Parameter: t.claim(k, claimValue{}), Remove: true})
		case p.Component == claimComponent:
		case holder == me:
			if parsed, err := spec.Parse(d.Value); err == nil { // or else its status says why not
				t.workers[k] = t.start(d, parsed, last)
			}
		default:
			last.State = ""
			t.commands = append(t.commands, &command.SetParameter{Parameter: t.claim(k, last)})
		}
	}
}

func (t *term) claim(k key, r claimValue) command.Parameter {
	return command.Parameter{VHost: k.vhost, Component: claimComponent, Name: k.name, Value: marshal(r), Holder: t.conn.Incarnation()}
}

// report stores a worker's new state and, if asked, its new counters.
func (t *term) report(w *worker, counters bool) {
	now := w.last
	now.Progress = w.relay.Progress()
	if now.State != w.last.State {
		now.Since = time.Now().UTC()
	}
	if now.State != w.last.State || now.Reason != w.last.Reason || counters && now != w.last {
		w.last = now
		t.commands = append(t.commands, &command.SetParameter{Parameter: t.claim(key{w.VHost, w.Name}, now)})
	}
}

// conclude stores what a worker that has ended has done, and deletes a shovel whose work is finished.
func (t *term) conclude(w *worker) {
	t.report(w, true)
	if w.finished {
		remove := w.Restart()
		remove.Remove = true
		t.commands = append(t.commands, remove)
	}
}

func (t *term) submit() {
	if len(t.commands) > 0 {
		t.config.Log.Submit(command.Batch{Conn: t.conn, Commands: t.commands})
		t.commands = nil
	}
}

// brokerName is the cluster's if it has been given one.
func (t *term) brokerName() string {
	name := t.config.Node
	if p, found := catalog.FindParameter(t.seen.Parameters, "", "", "cluster_name"); found {
		_ = json.Unmarshal(p.Value, &name) // checked when it was set
	}
	return name
}
