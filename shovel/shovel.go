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

// A supervisor runs the node's shovels during one incarnation of the node.
type supervisor struct {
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
func (s *supervisor) Receive([]command.Effect) { s.Wake() }

// Evict implements commandlog.Receiver.
func (s *supervisor) Evict(string) { s.end() }

func (m *Manager) serve(ctx context.Context, ticker *time.Ticker) {
	s := &supervisor{Manager: m, workers: map[key]*worker{}}
	s.ctx, s.end = context.WithCancel(ctx)
	defer s.end()
	var err error
	if s.conn, err = m.config.Log.Connect(s); err != nil {
		return
	}
	defer m.config.Log.Disconnect(s.conn)
	for ; s.ctx.Err() == nil; m.pause(s.ctx, ticker) {
		s.reconcile()
		ticker.Reset(s.interval())
	}
	for _, w := range s.workers {
		<-w.done
		s.conclude(w)
	}
	s.submit()
}

func (s *supervisor) interval() time.Duration {
	if len(s.defined)+len(s.workers) == 0 {
		return idleInterval
	}
	return lookInterval
}

// look reports whether parameters or nodes have changed since the last call.
func (s *supervisor) look(log commandlog.Querier) bool {
	// It is not cut short at the end, when a stale snapshot could start a shovel that has finished.
	now, err := Look(context.WithoutCancel(s.ctx), log)
	if err != nil || now.equal(s.seen) {
		return false
	}
	defined := map[key]Definition{}
	for _, p := range now.Parameters {
		if k := (key{p.VHost, p.Name}); p.Component == api.ShovelComponent {
			defined[k] = s.defined[k]
			if !slices.Equal(defined[k].stored, p.Value) {
				defined[k] = definitionOf(p)
			}
		}
	}
	s.seen, s.defined = now, defined
	return true
}

func (s *supervisor) reconcile() {
	changed := s.look(commandlog.Local(s.config.Log))
	counters := time.Since(s.reported) >= reportInterval
	if counters {
		s.reported = time.Now()
	}
	for k, w := range s.workers {
		if s.defined[k].Revision != w.Revision {
			w.stop()
		}
		select {
		case <-w.done:
			// Its last commands must be applied before the parameters say what comes next.
			s.conclude(w)
			s.submit()
			s.look(s.config.Log)
			delete(s.workers, k)
			changed = true
		default:
			s.report(w, counters)
		}
	}
	if changed {
		s.assign()
	}
	s.submit()
}

// assign claims the shovels that no node runs, starts those that it holds, and drops the claims of deleted ones.
func (s *supervisor) assign() {
	me := s.conn.Incarnation()
	for _, p := range s.seen.Parameters {
		k := key{p.VHost, p.Name}
		if s.workers[k] != nil || p.Component != api.ShovelComponent && p.Component != claimComponent {
			continue
		}
		d, defined := s.defined[k]
		switch last, holder := s.seen.claim(k.vhost, k.name); {
		case holder != 0 && holder != me:
		case !defined:
			s.commands = append(s.commands, &command.SetParameter{Parameter: s.claim(k, claimValue{}), Remove: true})
		case p.Component == claimComponent:
		case holder == me:
			if parsed, err := spec.Parse(d.Value); err == nil { // or else its status says why not
				s.workers[k] = s.start(d, parsed, last)
			}
		default:
			last.State = ""
			s.commands = append(s.commands, &command.SetParameter{Parameter: s.claim(k, last)})
		}
	}
}

func (s *supervisor) claim(k key, r claimValue) command.Parameter {
	return command.Parameter{VHost: k.vhost, Component: claimComponent, Name: k.name, Value: marshal(r), Holder: s.conn.Incarnation()}
}

// report stores a worker's new state and, if asked, its new counters.
func (s *supervisor) report(w *worker, counters bool) {
	now := w.last
	now.Progress = w.relay.Progress()
	if now.State != w.last.State {
		now.Since = time.Now().UTC()
	}
	if now.State != w.last.State || now.Reason != w.last.Reason || counters && now != w.last {
		w.last = now
		s.commands = append(s.commands, &command.SetParameter{Parameter: s.claim(key{w.VHost, w.Name}, now)})
	}
}

// conclude stores what a worker that has ended has done, and deletes a shovel whose work is finished.
func (s *supervisor) conclude(w *worker) {
	s.report(w, true)
	if w.finished {
		remove := w.Restart()
		remove.Remove = true
		s.commands = append(s.commands, remove)
	}
}

func (s *supervisor) submit() {
	if len(s.commands) > 0 {
		s.config.Log.Submit(command.Batch{Conn: s.conn, Commands: s.commands})
		s.commands = nil
	}
}

// brokerName is the cluster's if it has been given one.
func (s *supervisor) brokerName() string {
	name := s.config.Node
	if p, found := catalog.FindParameter(s.seen.Parameters, "", "", "cluster_name"); found {
		_ = json.Unmarshal(p.Value, &name) // checked when it was set
	}
	return name
}
