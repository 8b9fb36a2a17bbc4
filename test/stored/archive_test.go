package stored

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tandemq/tandemq/backup"
	"github.com/tandemq/tandemq/cluster"
	"github.com/tandemq/tandemq/core/level"
	"github.com/tandemq/tandemq/core/store"
	"github.com/tandemq/tandemq/storage"
	"github.com/tandemq/tandemq/test/internal/cli"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/httpapi"
)

// testdata has a folder for each format version, with data directories and backups
// that the binary of that time wrote. contents.json says which exhibits each holds.

var updateStored = flag.Bool("update", false, "rewrite the current format version's folder in testdata")

const (
	storedRoot = "testdata"
	// sweepArchive was killed while it was deleting records in the background.
	sweepArchive = "standalone-sweeping.tar.gz"
	// taskArchive has tasks and a cut batch under way.
	taskArchive = "cluster-tasks.tar.gz"
)

func currentStoredDir() string {
	return filepath.Join(storedRoot, fmt.Sprint("format-", level.Highest))
}

// An exhibit is one kind of stored thing. Old data is checked too, so once an exhibit
// has been released, change neither what it writes nor its name: add another.
type exhibit struct {
	write, check func(storedRig)
}

// A storedRig is the broker that writes or opens an archive.
type storedRig struct {
	*httpapi.Client
	node *harness.Node
}

// newStoredRig prepares a node. A cluster has only one, so that no later run calls its peers' addresses.
func newStoredRig(t *testing.T, clustered bool) storedRig {
	n := harness.NewNode(t)
	if clustered {
		n = harness.NewCluster(t, 1).Nodes[0]
	}
	return storedRig{httpapi.Guest(t, harness.BrokerOf(n), "%2F"), n}
}

func fromCluster(archive string) bool { return strings.HasPrefix(archive, "cluster") }

func isBackup(archive string) bool { return strings.HasSuffix(archive, ".backup") }

func TestStoredDataIsComplete(t *testing.T) {
	if *updateStored {
		writeStoredData(t)
	}
	const advice = "add an exhibit if there is none, and run make stored-data"
	dir, found := currentStoredDir(), map[store.Kind]bool{}
	// Only the first level writes this kind.
	found[store.Parameters] = kindsIn(t, "standalone.backup", readStored(t, filepath.Join(storedRoot, "format-1"), "standalone.backup"))[store.Parameters]
	for archive, names := range storedContents(t, dir) {
		maps.Copy(found, kindsIn(t, archive, readStored(t, dir, archive)))
		for name := range exhibitsOf(archive) {
			if !slices.Contains(names, name) {
				t.Errorf("%s lacks the exhibit %q: run make stored-data", archive, name)
			}
		}
	}
	kinds := regexp.MustCompile(`(\w+) +Kind = '(.)'`).FindAllSubmatch(readStored(t, "../../core/store", "keys.go"), -1)
	for _, kind := range kinds {
		if !found[store.Kind(kind[2][0])] {
			t.Errorf("%s has no record of the kind %s: %s", dir, kind[1], advice)
		}
	}
	if len(found) > len(kinds) {
		t.Errorf("the data has %d kinds of record, and keys.go lists %d", len(found), len(kinds))
	}
}

func TestStoredDataOpens(t *testing.T) {
	t.Parallel()
	dirs, _ := filepath.Glob(filepath.Join(storedRoot, "format-*")) // the pattern is well formed
	if len(dirs) < int(level.Highest) {
		t.Fatalf("there are %d levels, and only the folders %v", level.Highest, dirs)
	}
	for _, dir := range dirs {
		for archive, names := range storedContents(t, dir) {
			t.Run(filepath.Base(dir)+"/"+archive, func(t *testing.T) {
				t.Parallel()
				s := newStoredRig(t, fromCluster(archive) && !isBackup(archive))
				if isBackup(archive) {
					cli.MustRun(t, &s.node.Endpoint, string(readStored(t, dir, archive)), "restore", "--data-dir", s.node.DataDir, "-")
				} else {
					unpackStored(t, readStored(t, dir, archive), s.node.DataDir)
				}
				s.node.Start(t)
				for _, name := range names {
					t.Run(name, func(t *testing.T) {
						h := *s.Client
						h.T = t
						exhibitsOf(archive)[name].check(storedRig{&h, s.node})
					})
				}
				s.node.Stop(t)
			})
		}
	}
}

func exhibitsOf(archive string) map[string]exhibit {
	if archive == sweepArchive {
		return map[string]exhibit{"sweep": sweepExhibit()}
	}
	if archive == taskArchive {
		return map[string]exhibit{"tasks": taskExhibit()}
	}
	exhibits := topologyExhibits()
	maps.Copy(exhibits, messageExhibits())
	maps.Copy(exhibits, linkExhibits())
	maps.Copy(exhibits, moveExhibits())
	return exhibits
}

func writeStoredData(t *testing.T) {
	contents, files := map[string][]string{}, map[string][]byte{}
	for _, archive := range []string{
		"standalone-stopped.tar.gz", "standalone-killed.tar.gz", sweepArchive, "standalone.backup",
		"cluster-stopped.tar.gz", "cluster-killed.tar.gz", "cluster.backup", taskArchive,
	} {
		contents[archive] = slices.Sorted(maps.Keys(exhibitsOf(archive)))
		// The kill may come too late for the sweep.
		for attempt := 0; attempt == 0 || archive == sweepArchive && !kindsIn(t, archive, files[archive])[store.Sweep]; attempt++ {
			if attempt == 10 || !t.Run(archive, func(t *testing.T) { files[archive] = writeArchive(t, archive, contents[archive]) }) {
				t.Fatalf("cannot write %s", archive)
			}
		}
	}
	text, err := json.MarshalIndent(contents, "", "\t")
	files["contents.json"] = append(text, '\n')
	harness.Check(t, errors.Join(err, os.RemoveAll(currentStoredDir()), os.MkdirAll(currentStoredDir(), 0o755)))
	for name, data := range files {
		harness.Check(t, os.WriteFile(filepath.Join(currentStoredDir(), name), data, 0o644))
	}
}

// writeArchive leaves the exhibits' connections open to the end.
func writeArchive(t *testing.T, archive string, names []string) []byte {
	s := newStoredRig(t, fromCluster(archive))
	s.node.Start(t)
	for _, name := range names {
		exhibitsOf(archive)[name].write(s)
	}
	switch {
	case isBackup(archive):
		return s.backup()
	case archive == taskArchive: // its exhibit has stopped the node
	case strings.Contains(archive, "stopped"):
		s.node.Stop(t)
	default:
		s.node.Kill()
	}
	var packed bytes.Buffer
	zipped, _ := gzip.NewWriterLevel(&packed, gzip.BestCompression)
	files := tar.NewWriter(zipped)
	harness.Check(t, errors.Join(files.AddFS(os.DirFS(s.node.DataDir)), files.Close(), zipped.Close()))
	return packed.Bytes()
}

func (s storedRig) backup() []byte { return []byte(s.Want(200, "GET backup", nil)) }

func readStored(t *testing.T, dir, name string) []byte {
	data, err := os.ReadFile(filepath.Join(dir, name))
	harness.Check(t, err)
	return data
}

func storedContents(t *testing.T, dir string) (contents map[string][]string) {
	harness.Check(t, json.Unmarshal(readStored(t, dir, "contents.json"), &contents))
	return contents
}

func unpackStored(t *testing.T, archive []byte, dir string) {
	zipped, err := gzip.NewReader(bytes.NewReader(archive))
	harness.Check(t, err)
	for files := tar.NewReader(zipped); ; {
		header, err := files.Next()
		if errors.Is(err, io.EOF) {
			return
		}
		harness.Check(t, err)
		if !filepath.IsLocal(header.Name) {
			t.Fatalf("the archive has the file %q", header.Name)
		}
		if path := filepath.Join(dir, header.Name); header.Typeflag == tar.TypeDir {
			harness.Check(t, os.MkdirAll(path, 0o700))
		} else {
			data, err := io.ReadAll(files)
			harness.Check(t, errors.Join(err, os.WriteFile(path, data, 0o600)))
		}
	}
}

// kindsIn finds the kinds of record in an archive's store.
func kindsIn(t *testing.T, archive string, data []byte) map[store.Kind]bool {
	dir := t.TempDir()
	state := filepath.Join(cluster.GroupDir(dir), "state")
	if isBackup(archive) {
		_, err := backup.Check(bytes.NewReader(data))
		harness.Check(t, err)
		zipped, err := gzip.NewReader(bytes.NewReader(data))
		harness.Check(t, err)
		harness.Check(t, storage.Import(vfs.Default, state, zipped))
	} else {
		unpackStored(t, data, dir)
	}
	s, err := storage.Open(storage.Options{Dir: state, Replicated: fromCluster(archive)})
	harness.Check(t, err)
	defer s.Close()
	kinds := map[store.Kind]bool{}
	for kind := range store.Kind(0xff) {
		store.Each(s, kind, func(_, _ []byte) { kinds[kind] = true })
	}
	return kinds
}
