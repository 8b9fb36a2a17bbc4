//go:build packaging

package packaging

import (
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/tandemq/tandemq/test/internal/harness"
)

type metadata struct {
	Name   string
	Labels map[string]string
}

type service struct {
	Metadata metadata
	Spec     struct {
		ClusterIP                string
		PublishNotReadyAddresses bool
		Selector                 map[string]string
		Ports                    []struct{ TargetPort string }
	}
}

type statefulSet struct {
	Metadata metadata
	Spec     struct {
		ServiceName, PodManagementPolicy string
		Replicas                         int
		Selector                         struct{ MatchLabels map[string]string }
		Template                         struct {
			Metadata metadata
			Spec     podSpec
		}
		VolumeClaimTemplates []struct{ Metadata metadata }
	}
}

type podSpec struct {
	SecurityContext struct{ RunAsUser, FSGroup int }
	Containers      []containerSpec
	Volumes         []struct {
		Name   string
		Secret struct {
			SecretName string
			Items      []struct{ Key, Path string }
		}
	}
}

type containerSpec struct {
	Command, Args []string
	Env           []struct {
		Name, Value string
		ValueFrom   struct{ FieldRef struct{ FieldPath string } }
	}
	Ports []struct {
		Name          string
		ContainerPort int
	}
	VolumeMounts                                []struct{ Name, MountPath string }
	StartupProbe, LivenessProbe, ReadinessProbe probe
}

type probe struct {
	HTTPGet   *struct{ Path, Port string }
	TCPSocket *struct{ Port string }
}

func readManifest(t *testing.T) (set statefulSet, services []service) {
	for document := range strings.SplitSeq(read(t, checkout, "packaging/kubernetes.yaml"), "\n---\n") {
		var object map[string]any
		harness.Check(t, yaml.Unmarshal([]byte(document), &object))
		// JSON's decoder needs no tags, since it ignores case.
		text, err := json.Marshal(object)
		harness.Check(t, err)
		switch object["kind"] {
		case "StatefulSet":
			harness.Check(t, json.Unmarshal(text, &set))
		case "Service":
			services = append(services, service{})
			harness.Check(t, json.Unmarshal(text, &services[len(services)-1]))
		}
	}
	return set, services
}

// mounts makes one pod's volumes.
func (s statefulSet) mounts(t *testing.T) map[string]string {
	pod, volumes, mounts := s.Spec.Template.Spec, map[string]string{}, map[string]string{}
	for _, claim := range s.Spec.VolumeClaimTemplates {
		volumes[claim.Metadata.Name] = t.TempDir()
	}
	for _, volume := range pod.Volumes {
		volumes[volume.Name] = t.TempDir()
		for _, item := range volume.Secret.Items {
			contains(t, read(t, checkout, "docs/install.md"), "create secret generic "+volume.Secret.SecretName, "--from-literal="+item.Key+"=")
			write(t, filepath.Join(volumes[volume.Name], item.Path), map[string]string{"cluster-secret": "a secret", "admin-password": adminPassword}[item.Key])
		}
	}
	for _, mount := range pod.Containers[0].VolumeMounts {
		mounts[mount.MountPath] = volumes[mount.Name]
		if volumes[mount.Name] == "" {
			t.Fatalf("there is no volume %q", mount.Name)
		}
	}
	return mounts
}

func (s containerSpec) port(c *container, name string) string {
	for _, port := range s.Ports {
		if port.Name == name {
			return c.port(fmt.Sprint(port.ContainerPort))
		}
	}
	c.network.t.Fatalf("the container has no port %q", name)
	return ""
}

func (s containerSpec) passes(c *container, p probe) bool {
	if p.HTTPGet != nil {
		return harness.Endpoint{HTTPAddr: s.port(c, p.HTTPGet.Port)}.Call(p.HTTPGet.Path, nil, nil) == nil
	}
	return accepts(s.port(c, p.TCPSocket.Port))
}

func accepts(addr string) bool {
	socket, err := net.DialTimeout("tcp", addr, harness.Timeout)
	return err == nil && socket.Close() == nil
}

func TestStatefulSetFormsACluster(t *testing.T) {
	t.Parallel()
	set, services := readManifest(t)
	pod, labels := set.Spec.Template.Spec, set.Spec.Template.Metadata.Labels
	spec := pod.Containers[0]
	switch {
	case set.Spec.PodManagementPolicy != "Parallel":
		t.Fatal("the second pod would wait for the first, which is never ready alone")
	case !slices.ContainsFunc(services, func(s service) bool {
		return s.Metadata.Name == set.Spec.ServiceName && s.Spec.ClusterIP == "None" && s.Spec.PublishNotReadyAddresses
	}):
		t.Fatal("no headless service names the pods before they are ready")
	case !maps.Equal(set.Spec.Selector.MatchLabels, labels):
		t.Fatal("the set does not select its pods")
	case fmt.Sprintf("%d:%d", pod.SecurityContext.RunAsUser, pod.SecurityContext.FSGroup) != readImage(t).user:
		t.Fatal("the pod's user is not the image's")
	case spec.Command != nil || spec.Args != nil:
		t.Fatal("this test does not apply command or args")
	}

	var hosts []string
	for i := range set.Spec.Replicas {
		hosts = append(hosts, fmt.Sprintf("%s-%d.%s", set.Metadata.Name, i, set.Spec.ServiceName))
	}
	network := newNetwork(t, hosts...)
	var nodes []*container
	for _, host := range hosts {
		env := map[string]string{}
		for _, variable := range spec.Env {
			env[variable.Name] = variable.Value
			if variable.ValueFrom.FieldRef.FieldPath == "metadata.name" {
				env[variable.Name], _, _ = strings.Cut(host, ".")
			}
		}
		nodes = append(nodes, network.create(host, env, set.mounts(t)))
	}
	for _, s := range services {
		if !maps.Equal(s.Spec.Selector, labels) {
			t.Fatalf("the service %s does not select the pods", s.Metadata.Name)
		}
		for _, port := range s.Spec.Ports {
			spec.port(nodes[0], port.TargetPort)
		}
	}
	exerciseCluster(t, nodes,
		func(c *container) bool { return spec.passes(c, spec.ReadinessProbe) },
		func(c *container) bool {
			return spec.passes(c, spec.StartupProbe) && spec.passes(c, spec.LivenessProbe)
		})
}
