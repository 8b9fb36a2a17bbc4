package console

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/lists"
)

func listKeptLinks(v *visit) (data, error) {
	vhosts, unknown := v.caller.VHostNames()
	part := strings.ToLower(v.Param("search"))
	picked := lists.Keep(v.caller.KeptLinks(v.Param("vhost"), ""), func(l *api.KeptLink) bool {
		return strings.Contains(strings.ToLower(strings.Join([]string{l.Name, l.Container, l.User, l.Address}, "\n")), part)
	})
	links, pager, err := paged(v, func(q lists.Query) (api.Page[api.KeptLink], error) {
		return lists.ByFields[api.KeptLink](q).Select(v.r.Context(), picked)
	})
	return data{"VHosts": vhosts, "Links": links, "Pager": pager}, cmp.Or(unknown, err)
}

func keptLinkActions() actions {
	return actions{"delete": {
		func(v *visit) question {
			return question{
				fmt.Sprintf("Delete the kept link %s?", v.target("name")),
				"The messages that it holds return to their queue. Its client can no longer resume it, and may get or send a message twice.", "Delete link",
			}
		},
		func(v *visit) (outcome, error) {
			return done("Deleted the link."), v.caller.DeleteKeptLink(v.target("vhost"), v.target("id"))
		},
	}}
}
