package management

import (
	"flag"
	"net"
	"regexp"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tandemq/tandemq/commandlog/standalone"
	"github.com/tandemq/tandemq/internal/stable"
	"github.com/tandemq/tandemq/management/admin"
	"github.com/tandemq/tandemq/protocol/bridge"
	"github.com/tandemq/tandemq/storage"
)

var update = flag.Bool("update", false, "add new routes to testdata/stable-routes.txt")

func TestRoutesAreStable(t *testing.T) {
	store, err := storage.Open(storage.Options{Dir: "/state", FS: vfs.NewMem()})
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	log, err := standalone.Start(store, bridge.Inspect)
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s := Serve(Config{Config: admin.Config{Log: log}}, socket)
	defer s.Close()

	var names []string
	placeholder := regexp.MustCompile(`\{\w+\}`)
	for _, r := range s.routes {
		names = append(names, placeholder.ReplaceAllString("/"+strings.Join(r.segments, "/"), "*")+" "+r.method)
	}
	stable.Check(t, "testdata/stable-routes.txt", names, *update)
}
