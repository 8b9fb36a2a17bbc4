package admin

import (
	"context"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/definitions"
)

// Import carries out all of a definitions file or none of it, within one virtual
// host if that is named. It adds and updates, and deletes nothing.
func (c *Caller) Import(vhost string, file []byte, dryRun bool) (api.ImportReport, error) {
	if err := c.enter(api.Administrator, vhost); err != nil {
		return api.ImportReport{}, err
	}
	return definitions.Import(c.ctx, c.unpaced, vhost, file, dryRun)
}

// Load is Import for the broker itself, as it starts. The log must be ready.
func Load(ctx context.Context, log commandlog.Log, file []byte) (api.ImportReport, error) {
	return definitions.Import(ctx, log, "", file, false)
}

// Export writes the definitions of one virtual host or of the whole broker.
func (c *Caller) Export(vhost string, out definitions.Output) error {
	if err := c.admit(api.Administrator, vhost); err != nil {
		return err
	}
	return definitions.Export(c.ctx, c.config.Log, vhost, c.config.Version, out)
}
