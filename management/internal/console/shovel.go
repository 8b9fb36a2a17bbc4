package console

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/jsondoc"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

// shovelFields are the keys that have a field of their own in the form.
func shovelFields() (keys []string) {
	for _, key := range []string{"uri", "protocol", "queue", "exchange", "exchange-key", "address"} {
		keys = append(keys, "src-"+key, "dest-"+key)
	}
	return keys
}

func listShovels(v *visit) (data, error) {
	vhosts, unknown := v.caller.VHostNames()
	all, err := v.caller.Shovels(v.Param("vhost"))
	fields, more := map[string]string{}, api.Table{}
	if name := v.Param("edit"); name != "" && err == nil {
		var edited api.Shovel
		if edited, err = v.caller.Shovel(v.vhost(), name); err == nil {
			err = jsondoc.Unmarshal(edited.Value, &more)
		}
	}
	for _, key := range shovelFields() {
		fields[key], _ = more[key].(string)
		if fields[key] != "" {
			delete(more, key)
		}
	}
	shovels, pager, bad := pageOf(v, lists.Of(all, nil))
	return data{"VHosts": vhosts, "Shovels": shovels, "Pager": pager, "Fields": fields, "More": more, "VHost": v.vhost()}, cmp.Or(err, unknown, bad)
}

func shovelActions() actions {
	return actions{
		"save": {do: saveShovel},
		"restart": {do: func(v *visit) (outcome, error) {
			return done("Restarted the shovel “%s”.", v.target("name")), v.caller.RestartShovel(v.target("vhost"), v.target("name"))
		}},
		"delete": {
			func(v *visit) question {
				return question{
					fmt.Sprintf("Delete the shovel “%s” in %s?", v.target("name"), v.target("vhost")),
					"It stops at once. What it has not moved stays in its source queue.", "Delete shovel",
				}
			},
			func(v *visit) (outcome, error) {
				return done("Deleted the shovel “%s”.", v.target("name")), v.caller.DeleteShovel(v.target("vhost"), v.target("name"))
			},
		},
	}
}

func saveShovel(v *visit) (outcome, error) {
	p := api.Parameter{Component: api.ShovelComponent, VHost: v.field("vhost"), Name: v.field("name")}
	if _, err := v.caller.Shovel(p.VHost, p.Name); err == nil && (p.Name != v.Param("edit") || p.VHost != v.vhost()) {
		return outcome{}, refusal.New(http.StatusConflict, "the shovel '%s' exists already", p.Name)
	}
	value, err := v.table("more", shovelFields(), nil)
	if err != nil {
		return outcome{}, err
	}
	for _, key := range []string{"src-uri", "dest-uri"} {
		if value[key] == nil {
			value[key] = api.LocalURI(p.VHost)
		}
	}
	if p.Value, err = json.Marshal(value); err == nil {
		_, err = v.caller.PutParameter(p)
	}
	return done("Saved the shovel “%s”.", p.Name).then("/shovels"), err
}
