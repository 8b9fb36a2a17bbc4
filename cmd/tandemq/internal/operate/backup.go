package operate

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/backup"
	"github.com/tandemq/tandemq/cluster"
	"github.com/tandemq/tandemq/cmd/tandemq/internal/terminal"
)

func backupVerbs() []verb {
	return []verb{{
		use: "backup FILE", usage: "Take a consistent copy of a running broker, with its persistent messages",
		about:    "FILE appears only once it is whole, and may be - for standard output. It holds password hashes.",
		examples: "monday.backup\n--url http://alice@mq1:15672 - | zstd > monday.backup.zst",
		flags:    []cli.Flag{yesFlag()},
		run: func(c *call) error {
			if c.value("FILE") == "-" && (terminal.Is(os.Stdout) || c.Bool("json")) {
				return c.misuse("a backup is not text: give a file, or redirect standard output and leave out --json")
			}
			return c.download("GET backup", c.value("FILE"), func(to io.Writer, from io.Reader) error {
				copied := &meter{call: c, from: io.TeeReader(from, to), verb: "received"}
				at, err := backup.Check(copied)
				if err == nil {
					c.note("the backup is at level %d", at)
				}
				return copied.blame(err)
			})
		},
	}, {
		use: "restore FILE", usage: "Make a data directory from a backup", offline: true,
		about: `The directory is then a standalone node's. Started with the cluster flags beside
empty peers, it founds a new cluster. FILE may be - for standard input.`,
		examples: "--data-dir /var/lib/tandemq monday.backup",
		flags:    []cli.Flag{dataDirFlag()},
		run:      restore,
	}}
}

func restore(c *call) error {
	dir := c.String("data-dir")
	if dir == "" {
		return c.misuse("--data-dir is needed")
	}
	file, err := openFile(c.value("FILE"))
	if err != nil {
		return err
	}
	defer file.Close()
	from := &meter{call: c, from: file, verb: "read"}
	at, err := backup.Restore(from, vfs.Default, cluster.GroupDir(dir))
	if err := from.blame(err); err != nil {
		return err
	}
	c.note("the backup is at level %d", at)
	return c.say(c.sentence("restored: start it with tandemq serve --data-dir {data-dir}"))
}

// A meter shows how much has been read, and stops at Ctrl-C.
type meter struct {
	*call
	from  io.Reader
	verb  string
	bytes int64
	fault error
}

func (m *meter) Read(p []byte) (n int, err error) {
	if err = m.Err(); err == nil {
		n, err = m.from.Read(p)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		m.fault = err
	}
	m.bytes += int64(n)
	m.progress.Show("%s %s", m.verb, terminal.Size(m.bytes))
	return n, err
}

// blame keeps a full disk or a broken connection from being reported as a damaged backup.
func (m *meter) blame(err error) error { return cmp.Or(m.fault, err) }

// download passes an answer through transfer, to standard output if path is "-".
func (c *call) download(route, path string, transfer func(to io.Writer, from io.Reader) error) error {
	fetch := func(to io.Writer) error {
		from, err := c.open(route, nil)
		if err != nil {
			return err
		}
		defer from.Close()
		return transfer(to, from)
	}
	if path == "-" {
		return fetch(c.App.Writer)
	}
	target, err := c.replaceable(path)
	if err != nil {
		return err
	}
	size, err := writeWhole(target, fetch)
	if err != nil {
		return err
	}
	return c.report(document{"file": path, "bytes": size}, "wrote %s to %s", terminal.Size(size), path)
}

// replaceable returns the file that path leads to, once it may be replaced.
func (c *call) replaceable(path string) (string, error) {
	info, err := os.Stat(path)
	switch {
	case path == "":
		return "", c.misuse("FILE cannot be empty")
	case errors.Is(err, fs.ErrNotExist):
		return path, nil
	case err != nil:
		return "", err
	case !info.Mode().IsRegular():
		return "", c.misuse("%s is not a regular file: give a file's name, or - for standard output", path)
	case info.Size() > 0:
		if err := c.confirm("replace the file {FILE}"); err != nil {
			return "", err
		}
	}
	return filepath.EvalSymlinks(path)
}

// writeWhole makes a file that only its owner can read. It appears complete and synced, or not at all.
func writeWhole(path string, write func(io.Writer) error) (size int64, err error) {
	file, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return 0, fmt.Errorf("cannot write %s: %w", path, errors.Unwrap(err))
	}
	defer os.Remove(file.Name())
	defer file.Close()
	if err := write(file); err != nil {
		return 0, err
	}
	size, err = file.Seek(0, io.SeekCurrent)
	if err := cmp.Or(err, file.Sync(), file.Close()); err != nil {
		return 0, err
	}
	if err := os.Rename(file.Name(), path); err != nil {
		return 0, err
	}
	dir, err := vfs.Default.OpenDir(filepath.Dir(path))
	if err != nil {
		return 0, err
	}
	return size, cmp.Or(dir.Sync(), dir.Close())
}
