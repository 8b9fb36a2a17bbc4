package server

import (
	"runtime/debug"
	"strings"
)

const modulePath = "github.com/tandemq/tandemq"

// Version is the version of TandemQ in this program, or "devel" if the build does not record one.
func Version() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, module := range append([]*debug.Module{&info.Main}, info.Deps...) {
			if module.Path == modulePath && strings.HasPrefix(module.Version, "v") {
				return module.Version
			}
		}
	}
	return "devel"
}
