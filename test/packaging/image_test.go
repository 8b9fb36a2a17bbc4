//go:build packaging

package packaging

import (
	"encoding/json"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

const adminPassword = "pencil"

// An image is what the Dockerfile says.
type image struct {
	// build is the command that compiles, and built is where it leaves the binary.
	build, built     string
	user, volume     string
	env              map[string]string
	exposed          []string
	command, checkup []string
}

func readImage(t *testing.T) image {
	im, copied := image{env: map[string]string{}}, map[string]string{}
	list := func(text string) (words []string) {
		// Only this form works without a shell, and passes SIGTERM on.
		harness.Check(t, json.Unmarshal([]byte(text), &words))
		return words
	}
	for line := range strings.Lines(strings.ReplaceAll(read(t, checkout, "packaging/Dockerfile"), "\\\n", "")) {
		instruction, rest, _ := strings.Cut(strings.TrimSpace(line), " ")
		switch words := strings.Fields(rest); instruction {
		case "", "#", "FROM", "WORKDIR":
		case "RUN":
			im.build = rest
		case "COPY":
			copied[words[len(words)-1]] = words[len(words)-2]
		case "USER":
			im.user = rest
		case "VOLUME":
			im.volume = rest
		case "EXPOSE":
			im.exposed = words
		case "ENV":
			for _, word := range words {
				name, value, _ := strings.Cut(word, "=")
				im.env[name] = value
			}
		case "HEALTHCHECK":
			_, command, _ := strings.Cut(rest, "CMD")
			im.checkup = list(command)
		case "ENTRYPOINT", "CMD":
			im.command = append(im.command, list(rest)...)
		default:
			t.Fatalf("this test does not know the instruction %s", instruction)
		}
	}
	im.built = copied[im.command[0]]
	if im.built == "" || im.checkup[0] != im.command[0] {
		t.Fatalf("the image has %v, and runs %v and %v", copied, im.command, im.checkup)
	}
	if !regexp.MustCompile(`^[1-9]\d*:[1-9]\d*$`).MatchString(im.user) {
		t.Fatalf("the user is %q, and must be numbers other than root's", im.user)
	}
	contains(t, read(t, checkout, "packaging/Dockerfile"), "--chown="+im.user+" "+copied[im.volume]+" "+im.volume+"\n")
	return im
}

// buildImage runs the Dockerfile's build command in a clone, and returns the binary.
func buildImage(t *testing.T, clone shell) string {
	im, root := readImage(t), t.TempDir()
	goLine := regexp.MustCompile(`(?m)^go (\d+\.\d+)`).FindStringSubmatch(read(t, clone.dir, "go.mod"))
	contains(t, read(t, clone.dir, "packaging/Dockerfile"), "FROM golang:"+goLine[1]+" ")
	clone.run("sh", "-c", strings.ReplaceAll(im.build, " /", " "+root+"/"))
	checkStatic(t, root+im.built)
	return root + im.built
}

// A network stands for an engine's: it has a free loopback port for each port of each host.
type network struct {
	t     *testing.T
	image image
	hosts map[string]map[string]string
}

func newNetwork(t *testing.T, hosts ...string) *network {
	n := &network{t, readImage(t), map[string]map[string]string{}}
	for _, host := range hosts {
		n.hosts[host] = map[string]string{}
	}
	return n
}

func (n *network) addr(host, port string) string {
	ports := n.hosts[host]
	if ports == nil {
		n.t.Fatalf("no container has the name %q", host)
	}
	if ports[port] == "" {
		ports[port] = harness.FreeAddr(n.t)
	}
	return ports[port]
}

// A container is the real binary, with the image's command and variables.
type container struct {
	*harness.Node
	network *network
	host    string
	// mounts are this machine's directories, by their paths inside.
	mounts map[string]string
	// open are the ports that listen on all interfaces.
	open []string
}

func (n *network) create(host string, env, mounts map[string]string) *container {
	c := &container{Node: harness.NewNode(n.t), network: n, host: host, mounts: mounts}
	all := maps.Clone(n.image.env)
	maps.Copy(all, env)
	// Any other value would listen on loopback, or keep the data outside the volume.
	for name, prefix := range map[string]string{"LISTEN": ":", "HTTP_LISTEN": ":", "CLUSTER_LISTEN": ":", "DATA_DIR": "/"} {
		if value := all["TANDEMQ_"+name]; !strings.HasPrefix(value, prefix) && (name != "CLUSTER_LISTEN" || all["TANDEMQ_NODE_ID"] != "") {
			n.t.Fatalf("%s has TANDEMQ_%s=%q", host, name, value)
		}
	}
	for name, value := range all {
		c.Env = append(c.Env, name+"="+c.translate(value))
	}
	c.Args = n.image.command[1:]
	return c
}

// translate maps a path or the addresses in a value to this machine's.
func (c *container) translate(value string) string {
	if strings.HasPrefix(value, "/") {
		for inside, outside := range c.mounts {
			if rest, err := filepath.Rel(inside, value); err == nil && filepath.IsLocal(rest) {
				return filepath.Join(outside, rest)
			}
		}
		c.network.t.Fatalf("%s is in none of the volumes of %s", value, c.host)
	}
	return regexp.MustCompile(`[\w.-]*:\d+`).ReplaceAllStringFunc(value, func(address string) string {
		host, port, _ := strings.Cut(address, ":")
		if host == "" {
			c.open = append(c.open, port)
		}
		if host == "" || host == "127.0.0.1" {
			host = c.host
		}
		return c.network.addr(host, port)
	})
}

// port is where others reach a port of the container.
func (c *container) port(number string) string {
	if !slices.Contains(c.open, number) {
		c.network.t.Fatalf("%s does not listen on port %s of all interfaces", c.host, number)
	}
	return c.network.addr(c.host, number)
}

func (c *container) adminURL() string {
	return fmt.Sprintf("amqp://admin:%s@%s", adminPassword, c.port("5672"))
}

// healthy runs the image's health check.
func (c *container) healthy() bool {
	words := []string{harness.Binary(c.network.t)}
	for _, word := range c.network.image.checkup[1:] {
		words = append(words, c.translate(word))
	}
	_, err := shell{c.network.t, c.Dir, c.Env}.try(words...)
	return err == nil
}

func TestImageRunsAlone(t *testing.T) {
	t.Parallel()
	n, binary := newNetwork(t, "mq"), harness.Binary(t)
	c := n.create("mq", map[string]string{"TANDEMQ_ADMIN_USER": "admin", "TANDEMQ_ADMIN_PASSWORD": adminPassword}, map[string]string{n.image.volume: t.TempDir()})
	if c.healthy() {
		t.Fatal("the container is healthy before it has started")
	}
	c.Launch(t)
	harness.Eventually(t, "the health check", c.healthy)
	for _, port := range n.image.exposed {
		c.port(port)
	}
	output, err := shell{t: t, dir: c.Dir}.try(binary, "publish", "--url", c.URL(), "--queue", "greetings", "from guest")
	if err == nil {
		t.Fatalf("guest may log in: %s", output)
	}
	publish(t, binary, c.adminURL(), "kept")
	c.Stop(t)
	c.Start(t)
	consume(t, binary, c.adminURL(), "kept")
}

// exerciseCluster starts three containers at different times, restarts them one by one as
// an upgrade does, and then takes their majority away. Alive is the probe that must always pass.
func exerciseCluster(t *testing.T, nodes []*container, ready, alive func(*container) bool) {
	if len(nodes) != 3 {
		t.Fatalf("there are %d nodes", len(nodes))
	}
	binary, last := harness.Binary(t), nodes[2]
	last.Launch(t)
	if ready(last) || !alive(last) {
		t.Fatal("a node that waits for its peers must be alive, and not ready")
	}
	nodes[1].Launch(t)
	nodes[0].Launch(t)
	for _, c := range nodes {
		harness.Eventually(t, c.host+" to be ready", func() bool { return ready(c) })
	}
	for i, c := range nodes {
		publish(t, binary, c.adminURL(), "by "+c.host)
		harness.Eventually(t, "a majority without "+c.host, func() bool {
			url := fmt.Sprintf("http://admin:%s@%s", adminPassword, c.port("15672"))
			_, err := shell{t: t, dir: c.Dir}.try(binary, "health", "node-is-quorum-critical", "--url", url)
			return err == nil
		})
		c.Stop(t)
		consume(t, binary, nodes[(i+1)%3].adminURL(), "by "+c.host)
		c.Launch(t)
		harness.Eventually(t, c.host+" to be ready again", func() bool { return ready(c) })
	}
	nodes[0].Kill()
	nodes[1].Kill()
	harness.Eventually(t, "a lone node to be not ready", func() bool { return !ready(last) })
	if !alive(last) {
		t.Error("a node without a majority would be restarted")
	}
	last.Stop(t)
	if strings.Contains(last.Log(), "is not a setting") {
		t.Error("a variable is misspelt")
	}
}
