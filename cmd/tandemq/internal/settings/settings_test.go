package settings

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/urfave/cli/v2"
)

type sample struct {
	Dir, Port, Cert, Level string
	Size, Links            int
	Beat                   time.Duration
	Only                   bool
	Peers                  []string
}

func (s *sample) table() Table {
	*s = sample{Dir: "data", Port: ":1", Level: "info"}
	return Table{{Settings: []Setting{
		{Name: "data-dir", Value: Text(&s.Dir)},
		{Name: "http-listen", Value: TextOrEmpty(s.Port, func(text string) { s.Port = text })},
		{Name: "tls-cert-file", Value: Text(&s.Cert)},
		{Name: "tls-only", Value: Switch(&s.Only)},
		{Name: "log-level", Value: Choice(&s.Level, "info", "warn")},
		{Name: "max-message-size", Value: Size(&s.Size)},
		{Name: "max-links", Value: Count(&s.Links)},
		{Name: "heartbeat", Value: Duration(&s.Beat)},
		{Name: "cluster-peers", Value: List(&s.Peers)},
	}}}
}

func load(t *testing.T, file string, flags ...string) (s sample, err error) {
	path := filepath.Join(t.TempDir(), "x.toml")
	if err := os.WriteFile(path, []byte(file), 0o600); err != nil {
		t.Fatal(err)
	}
	table := s.table()
	app := cli.App{Flags: table.Flags(), Action: func(c *cli.Context) error {
		_, err := table.Load(c)
		return err
	}}
	err = app.Run(append([]string{"x", "--config", path}, flags...))
	return s, err
}

func TestEveryWayToGiveASettingAgrees(t *testing.T) {
	want := sample{"d", "", "c", "warn", 2 << 20, 7, time.Minute, true, []string{"a=h:1", "b=h:2"}}
	check := func(got sample, err error) {
		t.Helper()
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v (%v)", got, err)
		}
	}
	const top = "data-dir = 'd'\nhttp-listen = ''\nlog_level = 'WARN'\nheartbeat = '1m'\n"
	check(load(t, top+"tls-cert-file = 'c'\ntls-only = true\nmax-message-size = '2MiB'\nmax-links = 7\ncluster-peers = ['a=h:1', 'b=h:2']"))
	check(load(t, top+"max = {message-size = 2_097_152, links = '7'}\n[tls]\ncert_file = 'c'\nonly = true\n[cluster.peers]\nb = 'h:2'\na = 'h:1'"))
	flags := []string{"data-dir=d", "http-listen=", "tls-cert-file=c", "tls-only=true", "log-level=warn", "max-message-size=2 MiB", "max-links=7", "heartbeat=60s", "cluster-peers=a=h:1, b=h:2"}
	check(load(t, "", strings.Split("--"+strings.Join(flags, "|--"), "|")...))
	for _, flag := range flags {
		name, value, _ := strings.Cut(flag, "=")
		t.Setenv(variable(name), value)
	}
	check(load(t, ""))
}

func TestFlagWinsOverVariableWinsOverFile(t *testing.T) {
	t.Setenv("TANDEMQ_DATA_DIR", "variable")
	t.Setenv("TANDEMQ_TLS_CERT_FILE", "variable")
	t.Setenv("TANDEMQ_MAX_LINKS", "")
	got, err := load(t, "data-dir = 'file'\ntls-cert-file = 'file'\nmax-links = 3\ntls-only = true\ncluster-peers = 'file'",
		"--data-dir", "flag", "--tls-only=false", "--cluster-peers", "a", "--cluster-peers", "b")
	if want := (sample{Dir: "flag", Port: ":1", Cert: "variable", Level: "info", Links: 3, Peers: []string{"a", "b"}}); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v (%v)", got, err)
	}
}

func TestErrorsGiveTheLineAndTheCause(t *testing.T) {
	for file, want := range map[string]string{
		"\r\n\r\nhearbeat = '1s'":                     `line 3: there is no setting "hearbeat": did you mean "heartbeat"?`,
		"message-size = 1":                            `did you mean "max-message-size"?`,
		"Data-Dir = 'x'":                              `did you mean "data-dir"?`,
		"[tls]\n# note\ncert = 'x'":                   `line 3: there is no setting "tls-cert": did you mean "tls-cert-file"?`,
		"[tls]\ndata-dir = 'x'":                       `line 2: there is no setting "tls-data-dir": put "data-dir" above`,
		"\n[[tls]]\nonly = true":                      `line 2: there is no setting "tls"`,
		"\ntls = {ony = true}":                        `line 2: there is no setting "tls-ony"`,
		"z = 1\na = 1":                                `line 1: there is no setting "z"`,
		"max-links = 1\nmax_links = 2":                "line 2: max-links is set twice",
		"max-links = 1\nmax-links = 2":                "line 2, column 1",
		"\n\ndata-dir = s3cret":                       "line 3, column 12",
		"\ndata-dir = 12":                             "line 2: data-dir must be text in quotes",
		"data-dir = ''":                               "line 1: data-dir cannot be empty",
		"[data-dir]":                                  "line 1: data-dir must be text in quotes",
		"\nmax-links =\u00a01":                        "line 2, column 12: U+00A0",
		"max-links = [\n":                             "line",
		"max-links = 1.5":                             "max-links must be a whole number",
		"max-links = 0":                               `max-links is "0", and must be a whole number above 0`,
		"heartbeat = 60":                              "such as 30s",
		"tls-only = 'yes'":                            "must be true or false",
		"cluster-peers = [1]":                         "must be a list of texts",
		"log-level = 'loud'":                          "must be info or warn",
		"data-dir = '''\n\n'''\nmax-message-size = 0": "line 4: max-message-size is",
		"\n# caf\xe9":                                 "line 2: byte 0xe9",
	} {
		if _, err := load(t, file); !strings.Contains(fmt.Sprint(err), want) || !strings.Contains(err.Error(), "x.toml, line") || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%q: got %v, want %q", file, err, want)
		}
	}
}

func TestSizes(t *testing.T) {
	var got int64
	for text, want := range map[string]int64{"1": 1, "4097B": 4097, "128KiB": 128 << 10, "16 MiB": 16 << 20, "1gib": 1 << 30, "2TiB": 2 << 40} {
		for _, text := range []string{text, formatSize(want)} {
			if err := Size(&got).set(text); err != nil || got != want {
				t.Errorf("%q is %d (%v), want %d", text, got, err, want)
			}
		}
	}
	for _, text := range []string{"", "0", "-1", "MiB", "1.5MiB", "16MB", "99999999999999GiB"} {
		if Size(&got).set(text) == nil {
			t.Errorf("%q was taken as %d", text, got)
		}
	}
}

func TestOnlyNearMissesAmongVariablesAreReported(t *testing.T) {
	for _, name := range []string{"TANDEMQ_DATADIR", "TANDEMQ_DATA_DIR", "TANDEMQ_URL", "TANDEMQ_SERVICE_PORT"} {
		t.Setenv(name, "x")
	}
	if got := fmt.Sprint(new(sample).table().Misspelt()); got != "[TANDEMQ_DATADIR is not a setting: did you mean TANDEMQ_DATA_DIR?]" {
		t.Errorf("got %s", got)
	}
}
