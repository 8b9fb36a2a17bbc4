package httpapi

import (
	"net/http"

	rabbithole "github.com/michaelklishin/rabbit-hole/v3"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// RabbitHole returns a client of the rabbit-hole library, and a check of the status that a change is answered with.
func (h *Client) RabbitHole() (*rabbithole.Client, func(int) func(*http.Response, error)) {
	client, err := rabbithole.NewClient("http://"+h.Broker.Consumer.HTTPAddr, h.User, h.Password)
	harness.Check(h.T, err)
	return client, func(status int) func(*http.Response, error) {
		return func(response *http.Response, err error) {
			h.T.Helper()
			harness.Check(h.T, err)
			harness.Check(h.T, response.Body.Close())
			harness.Equal(h.T, response.StatusCode, status, "the status")
		}
	}
}
