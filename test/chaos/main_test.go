//go:build unix

// Package chaos breaks clusters of real tandemq processes while clients use them.
//
// TestFaults causes each kind of fault once. Environment variables change that:
//
//	TANDEMQ_CHAOS_SEED      picks the faults, their victims and their lengths (default 1)
//	TANDEMQ_CHAOS_DURATION  goes on for that long, such as 10m, with faults that overlap
//	TANDEMQ_CHAOS_NODES     is the cluster's size (default 3)
//
// A run with a duration has at least 200 faults for each half hour, and fails if a feature saw no traffic.
// A seed repeats the faults. It cannot repeat how the processes were scheduled.
package chaos

import (
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
