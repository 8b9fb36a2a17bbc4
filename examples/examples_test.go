package examples

import (
	"bufio"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tandemq/tandemq/server"
)

// A rig runs the programs against a broker of its own.
type rig struct {
	*testing.T
	programs, url string
}

func (r rig) check(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r rig) command(name string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(r.Context(), time.Minute)
	r.Cleanup(cancel)
	command := exec.CommandContext(ctx, filepath.Join(r.programs, name), args...)
	command.Env = append(os.Environ(), "AMQP_URL="+r.url)
	return command
}

func (r rig) run(want, name string, args ...string) {
	r.Helper()
	if got, err := r.command(name, args...).CombinedOutput(); err != nil || string(got) != want {
		r.Fatalf("%s printed %q (%v), want %q", name, got, err, want)
	}
}

// start returns once a program is ready. The result checks the next lines that it prints.
func (r rig) start(name string, args ...string) (expect func(lines ...string)) {
	r.Helper()
	command := r.command(name, args...)
	output, err := command.StdoutPipe()
	r.check(err)
	command.Stderr = command.Stdout
	r.check(command.Start())
	r.Cleanup(func() { _ = command.Wait() }) // the test's end kills it
	printed := bufio.NewScanner(output)
	printed.Scan()
	if !strings.Contains(printed.Text(), "waiting for") {
		r.Fatalf("%s began with %q", name, printed.Text())
	}
	return func(lines ...string) {
		r.Helper()
		for _, want := range lines {
			printed.Scan()
			if printed.Text() != want {
				r.Fatalf("%s printed %q, want %q", name, printed.Text(), want)
			}
		}
	}
}

func workQueue(r rig, from, to string) {
	r.run("", "send"+from, "wash", "dry")
	expect := r.start("work" + to)
	r.run("", "send"+from, "fold")
	expect("wash", "dry", "fold") // with a prefetch of 1, each shows that the one before was acknowledged
}

func topic(r rig, from, to string) {
	r.run("", "publish"+from, "orders.new", "unheard")
	orders, all := r.start("subscribe"+to, "orders.*"), r.start("subscribe"+from, "#")
	r.run("", "publish"+from, "stock.low", "flour")
	r.run("", "publish"+from, "orders.paid", "one pizza")
	orders("orders.paid: one pizza")
	all("stock.low: flour", "orders.paid: one pizza")
}

func requestReply(r rig, from, to string) {
	if got, err := r.command("request"+from, "early").CombinedOutput(); err == nil || !strings.Contains(string(got), "uppercase") {
		r.Errorf("without a queue, the request printed %q (%v)", got, err)
	}
	r.start("reply" + to)
	r.run("HELLO\n", "request"+from, "hello")
	r.run("AGAIN\n", "request"+from, "again")
}

func TestEveryMixOfProtocols(t *testing.T) {
	// Reading the sources keeps the go command from reusing a result after they change.
	sources, _ := filepath.Glob("*/*/main.go")
	for _, source := range sources {
		_, _ = os.Stat(source)
	}
	programs := t.TempDir()
	if output, err := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-s -w", "-o", programs, "./...").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	for name, pattern := range map[string]func(rig, string, string){"work queue": workQueue, "topic": topic, "request and reply": requestReply} {
		for _, from := range []string{"091", "10"} {
			for _, to := range []string{"091", "10"} {
				t.Run(name+" from "+from+" to "+to, func(t *testing.T) {
					r := rig{T: t, programs: programs}
					broker, err := server.Start(server.Config{InMemory: true})
					r.check(err)
					t.Cleanup(func() { r.check(broker.Close()) })
					r.url = broker.URL()
					pattern(r, from, to)
				})
			}
		}
	}
}
