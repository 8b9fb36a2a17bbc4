// Package access tests logins, tokens and permissions, over each protocol and HTTP.
package access

import (
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
