package admin

import (
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/migration"
)

// Protocols says who uses which protocol where. Without the monitoring tag, a
// user sees what other users' clients do, but not who they are.
func (c *Caller) Protocols(pick migration.Survey, q lists.Query) (api.Protocols, error) {
	surveyor, err := migration.NewSurveyor(pick, q, migration.Asker{User: c.user.Name, Monitor: c.Has(api.Monitoring)})
	if err != nil {
		return api.Protocols{}, err
	}
	vhosts, err := lists.Collect(c.ctx, c.briefVHosts(api.Management, pick.VHost))
	if err != nil {
		return api.Protocols{}, err
	}
	return surveyor.Report(c.ctx, c.local(), vhosts)
}
