package management

import (
	"net/http"
	"net/url"

	"github.com/tandemq/tandemq/management/admin"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/lists"
)

func (s *Server) routeExchanges() {
	s.handle("GET exchanges exchanges/{vhost}", listing(func(r *request) lists.Items[api.Exchange] { return r.Exchanges(r.vhost()) }))
	s.handle("GET exchanges/{vhost}/{exchange}", func(r *request) (any, error) { return r.Exchange(r.vhost(), r.exchange()) })
	s.handle("PUT exchanges/{vhost}/{exchange}", withBody(func(r *request, x api.ExchangeSettings) (any, error) {
		x.VHost, x.Name = r.vhost(), r.exchange()
		return put(r.DeclareExchange(x))
	}))
	s.handle("DELETE exchanges/{vhost}/{exchange}", func(r *request) (any, error) {
		ifUnused := r.flag("if-unused")
		if r.malformed != nil {
			return nil, r.malformed
		}
		return done(r.DeleteExchange(r.vhost(), r.exchange(), ifUnused))
	})
	s.handle("POST exchanges/{vhost}/{exchange}/publish", withBody(func(r *request, p api.Publishing) (any, error) {
		return r.Publish(r.vhost(), r.exchange(), p)
	}, "routing_key", "payload"))
	s.handle("POST exchanges/{vhost}/{exchange}/explain", withExactBody(explain))
	s.routeDelayed("exchanges/{vhost}/{exchange}", func(r *request) admin.Holder {
		return admin.Holder{VHost: r.vhost(), Name: r.exchange(), IsExchange: true}
	})

	s.handle("GET bindings bindings/{vhost}", listing(func(r *request) lists.Items[api.Binding] { return r.Bindings(r.vhost()) }))
	s.handle("GET queues/{vhost}/{name}/bindings", listing(func(r *request) lists.Items[api.Binding] {
		return r.BindingsTo(r.vhost(), api.ToQueue, r.name())
	}))
	s.handle("GET exchanges/{vhost}/{exchange}/bindings/source", listing(func(r *request) lists.Items[api.Binding] {
		return r.BindingsFrom(r.vhost(), r.exchange())
	}))
	s.handle("GET exchanges/{vhost}/{exchange}/bindings/destination", listing(func(r *request) lists.Items[api.Binding] {
		return r.BindingsTo(r.vhost(), api.ToExchange, r.exchange())
	}))
	s.routeBindingsTo(api.ToQueue)
	s.routeBindingsTo(api.ToExchange)
}

// explain takes what a publish does, and headers as a short form of properties.headers.
func explain(r *request, body struct {
	api.Publishing
	Headers api.Table `json:"headers"`
}) (any, error) {
	if body.Headers != nil {
		if body.Properties == nil {
			body.Properties = api.Table{}
		}
		if _, twice := body.Properties["headers"]; twice {
			return nil, badRequest("give headers or properties.headers, not both")
		}
		body.Properties["headers"] = body.Headers
	}
	return r.Explain(r.vhost(), r.exchange(), body.Publishing)
}

func (s *Server) routeBindingsTo(destinationType string) {
	root := " bindings/{vhost}/e/{exchange}/" + destinationType[:1] + "/{name}"
	named := func(r *request) api.Binding {
		return api.Binding{VHost: r.vhost(), Source: r.exchange(), Destination: r.name(), DestinationType: destinationType, PropertiesKey: r.path("key")}
	}
	s.handle("GET"+root, listing(func(r *request) lists.Items[api.Binding] { return r.BindingsBetween(named(r)) }))
	s.handle("POST"+root, withBody(func(r *request, body api.Binding) (any, error) {
		b := named(r)
		b.RoutingKey, b.Arguments = body.RoutingKey, body.Arguments
		key, err := r.Bind(b)
		if err == nil {
			// Terraform's provider takes the binding's id from this relative form.
			r.out.Header().Set("Location", url.PathEscape(b.Destination)+"/"+url.QueryEscape(key))
		}
		return status(http.StatusCreated), err
	}))
	s.handle("GET"+root+"/{key}", func(r *request) (any, error) { return r.Binding(named(r)) })
	s.handle("DELETE"+root+"/{key}", func(r *request) (any, error) { return done(r.Unbind(named(r))) })
}
