//go:build !unix

package resource

import "math"

// FileLimit is how many files and sockets the process may have open.
func FileLimit() int { return math.MaxInt32 }
