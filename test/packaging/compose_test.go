//go:build packaging

package packaging

import (
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestComposeFileFormsACluster(t *testing.T) {
	t.Parallel()
	var file struct {
		Services map[string]struct {
			Environment    map[string]string
			Ports, Volumes []string
			// Whatever else there is must not change how the image runs.
			Rest map[string]any `yaml:",inline"`
		}
		Volumes map[string]any
	}
	given := map[string]string{"TANDEMQ_CLUSTER_SECRET": "a secret", "TANDEMQ_ADMIN_PASSWORD": adminPassword}
	text := os.Expand(read(t, checkout, "packaging/compose.yaml"), func(reference string) string {
		name, _, required := strings.Cut(reference, ":?")
		if !required || given[name] == "" {
			t.Fatalf("the file refers to ${%s}", reference)
		}
		contains(t, read(t, checkout, "docs/install.md"), name+"=")
		return given[name]
	})
	harness.Check(t, yaml.Unmarshal([]byte(text), &file))

	names := slices.Sorted(maps.Keys(file.Services))
	network, published := newNetwork(t, names...), map[string]bool{}
	var nodes []*container
	for _, name := range names {
		service, mounts := file.Services[name], map[string]string{}
		for _, key := range []string{"command", "entrypoint", "healthcheck", "user", "depends_on", "stop_signal"} {
			if service.Rest[key] != nil {
				t.Fatalf("this test does not apply %s", key)
			}
		}
		for _, volume := range service.Volumes {
			source, path, _ := strings.Cut(volume, ":")
			if len(source) == 1 {
				t.Fatalf("Compose reads %q as one Windows path, and mounts no named volume", volume)
			}
			if _, unused := file.Volumes[source]; !unused {
				t.Fatalf("the volume %q is not declared, or is shared", source)
			}
			delete(file.Volumes, source)
			mounts[path] = t.TempDir()
		}
		c := network.create(name, service.Environment, mounts)
		for _, port := range service.Ports {
			parts := strings.Split(port, ":")
			c.port(parts[2])
			if published[parts[1]] {
				t.Fatalf("port %s is published twice", parts[1])
			}
			published[parts[1]] = true
		}
		nodes = append(nodes, c)
	}
	exerciseCluster(t, nodes, (*container).healthy, func(c *container) bool { return accepts(c.port("15672")) })
}
