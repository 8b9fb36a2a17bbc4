//go:build interop && linux

// Package rabbitmq tests a migration from a real RabbitMQ.
package rabbitmq

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

const bootTimeout = 3 * time.Minute

func TestMain(m *testing.M) { harness.Main(m) }

// startRabbitMQ runs a node that shares no port, file or epmd with any other. With
// RABBITMQ_ADDR and RABBITMQ_HTTP_ADDR, it uses the disposable node that is there.
func startRabbitMQ(t *testing.T) harness.Endpoint {
	if addr := os.Getenv("RABBITMQ_ADDR"); addr != "" {
		return harness.Endpoint{Addr: addr, HTTPAddr: os.Getenv("RABBITMQ_HTTP_ADDR")}
	}
	node, dir := harness.Endpoint{Addr: harness.FreeAddr(t), HTTPAddr: harness.FreeAddr(t)}, t.TempDir()
	port := func(addr string) string { return strings.TrimPrefix(addr, "127.0.0.1:") }
	file := func(name, text string) string {
		harness.Check(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
		return filepath.Join(dir, name)
	}
	epmd := harness.FreeAddr(t)
	env := []string{
		"PATH=" + os.Getenv("PATH"), "HOME=" + dir, "LANG=C.UTF-8", "ERL_EPMD_ADDRESS=127.0.0.1", "ERL_EPMD_PORT=" + port(epmd),
		"RABBITMQ_NODENAME=source@localhost", "RABBITMQ_DIST_PORT=" + port(harness.FreeAddr(t)),
		"RABBITMQ_MNESIA_BASE=" + filepath.Join(dir, "data"), "RABBITMQ_LOG_BASE=" + filepath.Join(dir, "log"),
		"RABBITMQ_CONF_ENV_FILE=" + file("env.conf", ""), "RABBITMQ_ADVANCED_CONFIG_FILE=" + file("advanced.config", "[]."),
		"RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS=+sbwt none +sbwtdcpu none +sbwtdio none -kernel inet_dist_use_interface {127,0,0,1}",
		"RABBITMQ_ENABLED_PLUGINS_FILE=" + file("plugins", "[rabbitmq_management,rabbitmq_shovel,rabbitmq_federation,rabbitmq_random_exchange]."),
		"RABBITMQ_CONFIG_FILE=" + file("rabbitmq.conf",
			fmt.Sprintf("listeners.tcp.1 = %s\nmanagement.tcp.ip = 127.0.0.1\nmanagement.tcp.port = %s\n", node.Addr, port(node.HTTPAddr))),
	}
	run := func(program string, ports ...string) {
		var output bytes.Buffer
		process := exec.Command(program)
		process.Dir, process.Env, process.Stdout, process.Stderr, process.WaitDelay = dir, env, &output, &output, time.Second
		process.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
		harness.Check(t, process.Start())
		exited := make(chan struct{})
		go func() { _ = process.Wait(); close(exited) }()
		t.Cleanup(func() { _ = syscall.Kill(-process.Process.Pid, syscall.SIGKILL); <-exited })
		for giveUp := time.After(bootTimeout); len(ports) > 0; {
			select {
			case <-exited:
				t.Fatalf("%s has ended:\n%s", program, &output)
			case <-giveUp:
				t.Fatalf("%s does not listen on %s", program, ports[0])
			case <-time.After(50 * time.Millisecond):
				if socket, err := net.Dial("tcp", ports[0]); err == nil {
					_, ports = socket.Close(), ports[1:]
				}
			}
		}
	}
	run("epmd", epmd)
	run("/usr/lib/rabbitmq/bin/rabbitmq-server", node.HTTPAddr, node.Addr)
	return node
}

type document = map[string]any

// call sends a request such as "PUT vhosts/shop", and returns the status and the answer.
func call(t *testing.T, at harness.Endpoint, request string, body any) (int, string) {
	t.Helper()
	method, path, _ := strings.Cut(request, " ")
	payload, err := json.Marshal(body)
	harness.Check(t, err)
	if body == nil {
		payload = nil
	}
	r, err := http.NewRequestWithContext(harness.Context(t), method, at.HTTPURL()+"/api/"+path, bytes.NewReader(payload))
	harness.Check(t, err)
	r.Header.Set("Content-Type", "application/json")
	response, err := http.DefaultClient.Do(r)
	harness.Check(t, err)
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	harness.Check(t, err)
	return response.StatusCode, string(answer)
}

func must(t *testing.T, at harness.Endpoint, request string, body any) string {
	t.Helper()
	status, answer := call(t, at, request, body)
	if status/100 != 2 {
		t.Fatalf("%s: status %d: %s", request, status, answer)
	}
	return answer
}

// logIn opens a confirming channel as the application's user.
func logIn(t *testing.T, at harness.Endpoint) *amqp091.Channel {
	t.Helper()
	conn, err := amqp091.Dial("amqp://app:s3cret@" + at.Addr + "/shop")
	harness.Check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	ch, err := conn.Channel()
	harness.Check(t, err)
	harness.Check(t, ch.Confirm(false))
	return ch
}
