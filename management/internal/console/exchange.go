package console

import (
	"cmp"
	"fmt"
	"net/http"

	"github.com/tandemq/tandemq/core/dedup"
	"github.com/tandemq/tandemq/core/exchange"
	"github.com/tandemq/tandemq/core/policy"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/lists"
)

func listExchanges(v *visit) (data, error) {
	vhosts, unknown := v.caller.VHostNames()
	exchanges, pager, err := pageOf(v, v.caller.Exchanges(v.Param("vhost")))
	types := append(exchange.Types(), "x-delayed-message", dedup.Name)
	return data{"VHosts": vhosts, "Exchanges": exchanges, "Pager": pager, "Types": types}, cmp.Or(unknown, err)
}

func declareExchange(v *visit) (outcome, error) {
	args, err := v.table("arguments", []string{policy.AlternateExchange}, nil)
	if err != nil {
		return outcome{}, err
	}
	x := api.ExchangeSettings{
		VHost: v.field("vhost"), Name: v.field("name"), Type: v.field("type"),
		Durable: v.checked("durable"), AutoDelete: v.checked("auto_delete"), Internal: v.checked("internal"), Arguments: args,
	}
	created, err := v.caller.DeclareExchange(x)
	return declared(api.ToExchange, x.VHost, x.Name, created), err
}

func showExchange(v *visit) (data, error) {
	x, err := v.caller.Exchange(v.vhost(), v.name())
	shown := data{"Holder": exchangeHolder(x), "Exchange": x}
	// The default exchange's bindings would only repeat the list of queues.
	if err != nil || x.Name == "" || v.IsUpdate() {
		return shown, err
	}
	var onward, inward firstRoutes
	from := lists.Keep(v.caller.BindingsFrom(x.VHost, x.Name), func(b *api.Binding) bool {
		onward.add(b)
		return true
	})
	to := lists.Keep(v.caller.BindingsTo(x.VHost, api.ToExchange, x.Name), func(b *api.Binding) bool {
		if b.Source == x.Name { // which is listed already
			return false
		}
		inward.add(b)
		return true
	})
	shown["Bindings"], shown["Pager"], err = paged(v, func(q lists.Query) (api.Page[api.Binding], error) {
		onward, inward = firstRoutes{}, firstRoutes{}
		return lists.ByFields[api.Binding](q).Select(v.r.Context(), lists.Join(from, to))
	})
	routes := onward.routes()
	if alternate, ok := v.alternateOf(x); ok {
		routes = append(routes, alternateRoute(x.Name, alternate))
	}
	drawing := draw(x.VHost, x.Name, inward.routes(), routes)
	drawing.Omitted += onward.omitted() + inward.omitted()
	shown["Drawing"] = drawing
	return shown, err
}

// alternateOf lets an exchange's argument win over its policy, as routing does.
func (v *visit) alternateOf(x api.Exchange) (string, bool) {
	name, ok := x.Arguments[policy.AlternateExchange].(string)
	if !ok && x.Policy != "" {
		p, _ := v.caller.Policy(x.VHost, x.Policy, false) // one that has just gone sets nothing
		name, ok = p.Definition[policy.AlternateExchange].(string)
	}
	return name, ok
}

func exchangeActions() actions {
	return actions{
		"bind": {do: func(v *visit) (outcome, error) {
			return bind(v, api.Binding{Source: v.name(), DestinationType: v.field("kind"), Destination: v.field("destination")})
		}},
		"unbind": unbindAction(),
		"delete": {
			func(v *visit) question {
				return question{
					fmt.Sprintf("Delete the exchange “%s” in %s?", v.name(), v.vhost()),
					"Its bindings and delayed messages are deleted for good, and publishing to it will fail.", "Delete exchange",
				}
			},
			func(v *visit) (outcome, error) {
				return done("Deleted the exchange “%s”.", v.name()).then("/exchanges"), v.caller.DeleteExchange(v.vhost(), v.name(), false)
			},
		},
	}
}

// bind takes the binding's ends from b, and the rest from the form.
func bind(v *visit, b api.Binding) (_ outcome, err error) {
	b.VHost, b.RoutingKey = v.vhost(), v.field("key")
	if b.Arguments, err = v.table("arguments", nil, nil); err == nil {
		_, err = v.caller.Bind(b)
	}
	return done("Bound “%s” to “%s”.", b.Destination, b.Source), err
}

func unbindAction() action {
	return action{
		func(v *visit) question {
			return question{
				fmt.Sprintf("Unbind “%s” from “%s”?", v.target("destination"), v.target("source")),
				fmt.Sprintf("The binding with the key “%s” will route no more messages.", v.target("key")), "Unbind",
			}
		},
		func(v *visit) (outcome, error) {
			b := api.Binding{
				VHost: v.vhost(), Source: v.target("source"), DestinationType: v.target("kind"),
				Destination: v.target("destination"), PropertiesKey: v.target("id"),
			}
			return done("Unbound “%s” from “%s”.", b.Destination, b.Source), v.caller.Unbind(b)
		},
	}
}

func explainRoute(v *visit) (data, error) {
	vhosts, err := v.caller.VHostNames()
	shown := data{"VHosts": vhosts, "Explanation": nil}
	if err != nil || !v.query.Has("key") {
		return shown, err
	}
	var found api.Explanation
	headers, err := parseTable("headers", v.Param("headers"))
	if err == nil {
		found, err = v.caller.Explain(v.vhost(), v.name(), api.Publishing{RoutingKey: v.Param("key"), Properties: api.Table{"headers": map[string]any(headers)}})
	}
	if err != nil {
		if statusOf(err) == http.StatusServiceUnavailable {
			return nil, err
		}
		v.Problem = err.Error()
		return shown, nil
	}
	routes := routesOf(found.Bindings)
	for _, a := range found.Alternates {
		routes = append(routes, alternateRoute(a.Exchange, a.Alternate))
	}
	shown["Explanation"], shown["Drawing"], shown["Reached"] = found, draw(v.vhost(), v.name(), nil, routes), plural(len(found.Queues), "queue")
	shown["Bindings"], shown["Pager"], err = pageOf(v, lists.Of(found.Bindings, nil))
	shown["Queues"] = found.Queues[:min(len(found.Queues), lists.DefaultPageSize)]
	return shown, err
}
