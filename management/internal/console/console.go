// Package console serves the web console: pages that the broker renders, one
// stylesheet, and one script that keeps the figures current.
//
// It acts only through package admin, so a user can do here exactly what the HTTP
// API allows them. Names travel in the query and never in the path, which cannot
// hold them all. A form posts to its own page, with its action's name in the
// query's "do". This package is not an API.
package console

import (
	"embed"
	"html/template"
	"net/http"

	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/auth"
	"github.com/tandemq/tandemq/cluster"
	"github.com/tandemq/tandemq/management/admin"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

const securityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"form-action 'self'; base-uri 'none'; frame-ancestors 'none'"

//go:embed templates static
var files embed.FS

// Config is what the console needs of its node.
type Config struct {
	Admin *admin.Service
	Auth  *auth.Authenticator
	// Cluster is nil if the node stands alone.
	Cluster *cluster.Node
	Node    string
	// MaxBodySize bounds a form, in bytes.
	MaxBodySize int
	Logger      zerolog.Logger
}

// data is what a page's template shows.
type data map[string]any

// A page is what one path shows, and what its forms do.
type page struct {
	path, template string
	// section is the entry in the navigation that it belongs to.
	section string
	load    func(*visit) (data, error)
	actions actions
}

func pages() []page {
	return []page{
		{"/", "overview", "Overview", overview, nil},
		{"/queues", "queues", "Queues", listQueues, actions{"declare": {do: declareQueue}}},
		{"/queue", "queue", "Queues", showQueue, queueActions()},
		{"/queue/messages", "messages", "Queues", browseQueue, nil},
		{"/queue/delayed", "messages", "Queues", browseDelayed, delayedActions()},
		{"/queue/publish", "publish", "Queues", holderOnly, actions{"publish": {do: publish}}},
		{"/queue/move", "move", "Queues", holderOnly, moveActions()},
		{"/exchanges", "exchanges", "Exchanges", listExchanges, actions{"declare": {do: declareExchange}}},
		{"/exchange", "exchange", "Exchanges", showExchange, exchangeActions()},
		{"/exchange/delayed", "messages", "Exchanges", browseDelayed, delayedActions()},
		{"/exchange/publish", "publish", "Exchanges", holderOnly, actions{"publish": {do: publish}}},
		{"/routing", "routing", "Routing", explainRoute, nil},
		{"/connections", "connections", "Connections", listConnections, nil},
		{"/connections/kept", "links", "Connections", listKeptLinks, keptLinkActions()},
		{"/connection", "connection", "Connections", showConnection, connectionActions()},
		{"/protocols", "protocols", "Protocols", showProtocols, nil},
		{"/shovels", "shovels", "Shovels", listShovels, shovelActions()},
		{"/policies", "policies", "Policies", listPolicies, policyActions()},
		{"/users", "users", "Users", listUsers, actions{"add": {do: addUser}}},
		{"/user", "user", "Users", showUser, userActions()},
		{"/vhosts", "vhosts", "Virtual hosts", listVHosts, vhostActions()},
		{"/cluster", "cluster", "Cluster", showCluster, nil},
	}
}

type console struct {
	Config
	pages     []page
	templates map[string]*template.Template
	sessions  *sessions
	origins   *http.CrossOriginProtection
}

// New returns the console, to be served at /.
func New(config Config) http.Handler {
	c := &console{
		Config: config, pages: pages(), templates: parseTemplates(),
		sessions: newSessions(), origins: http.NewCrossOriginProtection(),
	}
	mux := http.NewServeMux()
	for _, name := range []string{"console.css", "console.js", "icon.svg"} {
		mux.Handle("GET /static/"+name, staticFile(name))
	}
	mux.Handle("GET /login", c.handler(page{}, (*visit).showLogin))
	mux.Handle("POST /login", c.handler(page{}, (*visit).logIn))
	mux.Handle("POST /logout", c.handler(page{}, (*visit).logOut))
	for _, p := range c.pages {
		pattern := p.path
		if pattern == "/" {
			pattern = "/{$}"
		}
		mux.Handle("GET "+pattern, c.handler(p, loggedIn((*visit).show)))
		mux.Handle("POST "+pattern, c.handler(p, loggedIn((*visit).act)))
	}
	mux.Handle("/", c.handler(page{}, func(*visit) error { return refusal.New(http.StatusNotFound, "there is no such page") }))
	return mux
}

func (c *console) handler(p page, serve func(*visit) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", securityPolicy)
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Referrer-Policy", "same-origin")
		header.Set("Cache-Control", "no-store")

		v := &visit{console: c, page: p, w: w, r: r, query: r.URL.Query()}
		var err error
		if c.origins.Check(r) != nil {
			err = refusal.New(http.StatusForbidden, "a page of another site may not change this broker")
		} else {
			err = serve(v)
		}
		if err != nil {
			status := statusOf(err)
			v.render(status, "error", data{
				"Title": http.StatusText(status), "Reason": err.Error(),
				"SeeCluster": status == http.StatusServiceUnavailable && v.Has(api.Monitoring),
			})
		}
	})
}

// statusOf keeps 401 from a user who has logged in, though RabbitMQ's API answers so.
func statusOf(err error) int {
	if status := refusal.From(err).Status; status != http.StatusUnauthorized {
		return status
	}
	return http.StatusForbidden
}

func invalid(format string, args ...any) error {
	return refusal.New(http.StatusBadRequest, format, args...)
}
