package server

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"sync"
	"time"

	"github.com/tandemq/tandemq/management/admin"
	"github.com/tandemq/tandemq/management/api"
)

const definitionsRetry = 100 * time.Millisecond

var errLoading = errors.New("the broker is loading its definitions")

// loadDefinitions imports Config.Definitions. A cluster's node can do so only
// once it has a majority: it is not ready until then, and stops if the file is refused.
func (s *Server) loadDefinitions() error {
	if s.config.Definitions == "" {
		return nil
	}
	file, err := os.ReadFile(s.config.Definitions)
	if err != nil {
		return fmt.Errorf("cannot read the definitions: %w", err)
	}
	if s.node == nil {
		return s.importDefinitions(context.Background(), file)
	}
	s.loading.Store(true)
	ctx, cancel := context.WithCancel(context.Background())
	var loader sync.WaitGroup
	loader.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(definitionsRetry) {
			if s.log.Ready() != nil {
				continue
			}
			err := s.importDefinitions(ctx, file)
			if api.Refused(err, http.StatusServiceUnavailable) {
				continue
			}
			s.loading.Store(err != nil)
			if err != nil {
				s.refused <- err
			}
			return
		}
	})
	s.onClose(func() {
		cancel()
		loader.Wait()
	})
	return nil
}

func (s *Server) importDefinitions(ctx context.Context, file []byte) error {
	name := s.config.Definitions
	report, err := admin.Load(ctx, s.log, file)
	if err != nil {
		return fmt.Errorf("definitions file %s: %w", name, err)
	}
	for _, skipped := range report.Skipped {
		s.config.Logger.Warn().Str("file", name).Interface("entry", skipped).Msg("skipped a definition")
	}
	s.config.Logger.Info().Str("file", name).Interface("counts", report.Counts).Msg("loaded the definitions")
	return nil
}
