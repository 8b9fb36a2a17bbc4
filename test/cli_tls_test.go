package test

import (
	"net/url"
	"path/filepath"
	"testing"
)

func TestCLITakesTLSSettingsFromItsURL(t *testing.T) {
	t.Parallel()
	ca := newTLSAuthority(t)
	n := startTLSNode(t, ca, "--tls-client-ca-file", ca.caFile, "--certificate-name", "common-name")
	mustRunCLI(t, &n.Endpoint, "", "vhost", "add", "shop")
	guest := tlsAuthority{certFile: filepath.Join(t.TempDir(), "cert.pem"), keyFile: filepath.Join(t.TempDir(), "key.pem")}
	guest.install(t, ca.issue(t, "guest"))

	trusting := n.AMQPS + "/shop?cacertfile=" + url.QueryEscape(ca.caFile)
	external := "&auth_mechanism=external&" + url.Values{"certfile": {guest.certFile}, "keyfile": {guest.keyFile}}.Encode()
	for _, protocol := range cliProtocols {
		publish := func(address string) error {
			_, err := runCLI(t, &n.Endpoint, "", "publish", "-p", protocol, "-q", "orders", "--url", "amqps://"+address, "hello")
			return err
		}
		for _, address := range []string{trusting, "guest:wrong@" + trusting + external} {
			if err := publish(address); err != nil {
				t.Errorf("%s to %s: %v", protocol, address, err)
			}
		}
		wantCLIError(t, publish(n.AMQPS+"/shop"), "certificate")
		wantCLIError(t, publish(trusting+"&server_name_indication=other"), "certificate")
		wantCLIError(t, publish(trusting+"&auth_mechanism=other"), "auth_mechanism")
	}
}

func TestCLISaysWhenTheBrokerRequiresTLS(t *testing.T) {
	t.Parallel()
	n := startTLSNode(t, newTLSAuthority(t), "--tls-required")
	for _, protocol := range cliProtocols {
		_, err := runCLI(t, &n.Endpoint, "", "publish", "-p", protocol, "-q", "orders", "hello")
		wantCLIError(t, err, "takes only TLS")
	}
}
