package cli

import (
	"net/url"
	"path/filepath"
	"testing"

	"github.com/tandemq/tandemq/test/internal/cli"
	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestCLITakesTLSSettingsFromItsURL(t *testing.T) {
	t.Parallel()
	ca := harness.NewAuthority(t)
	n := harness.StartTLSNode(t, ca, "--tls-client-ca-file", ca.CaFile, "--certificate-name", "common-name")
	cli.MustRun(t, &n.Endpoint, "", "vhost", "add", "shop")
	guest := harness.Authority{CertFile: filepath.Join(t.TempDir(), "cert.pem"), KeyFile: filepath.Join(t.TempDir(), "key.pem")}
	guest.Install(t, ca.Issue(t, "guest"))

	trusting := n.AMQPS + "/shop?cacertfile=" + url.QueryEscape(ca.CaFile)
	external := "&auth_mechanism=external&" + url.Values{"certfile": {guest.CertFile}, "keyfile": {guest.KeyFile}}.Encode()
	for _, protocol := range cli.Protocols {
		publish := func(address string) error {
			_, err := cli.Run(t, &n.Endpoint, "", "publish", "-p", protocol, "-q", "orders", "--url", "amqps://"+address, "hello")
			return err
		}
		for _, address := range []string{trusting, "guest:wrong@" + trusting + external} {
			if err := publish(address); err != nil {
				t.Errorf("%s to %s: %v", protocol, address, err)
			}
		}
		cli.WantError(t, publish(n.AMQPS+"/shop"), "certificate")
		cli.WantError(t, publish(trusting+"&server_name_indication=other"), "certificate")
		cli.WantError(t, publish(trusting+"&auth_mechanism=other"), "auth_mechanism")
	}
}

func TestCLISaysWhenTheBrokerRequiresTLS(t *testing.T) {
	t.Parallel()
	n := harness.StartTLSNode(t, harness.NewAuthority(t), "--tls-required")
	for _, protocol := range cli.Protocols {
		_, err := cli.Run(t, &n.Endpoint, "", "publish", "-p", protocol, "-q", "orders", "hello")
		cli.WantError(t, err, "takes only TLS")
	}
}
