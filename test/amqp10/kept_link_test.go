package amqp10

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/httpapi"
	"github.com/tandemq/tandemq/test/internal/raw10"
)

// logIn10 opens a session as the user, in the test's virtual host.
func logIn10(h *httpapi.Client) *raw10.Client {
	r := raw10.Dial(h.T, h.Broker.Publisher)
	r.Greet(codec10.HeaderSASL)
	raw10.Expect[codec10.SASLMechanisms](r)
	r.Write(codec10.AppendSASLFrame(nil, &codec10.SASLInit{Mechanism: "PLAIN", InitialResponse: []byte("\x00" + h.User + "\x00" + h.Password)}))
	harness.Equal(h.T, raw10.Expect[codec10.SASLOutcome](r).Code, codec10.SASLOK)
	r.Greet(codec10.HeaderAMQP)
	r.Send(&codec10.Open{ContainerID: "pod", Hostname: "vhost:" + h.VHost})
	raw10.Expect[codec10.Open](r)
	r.Begin()
	return r
}

func lastingSender(name, address string) *codec10.Attach {
	a := raw10.Lasting(raw10.SenderAttach(address))
	a.Name = name
	return a
}

// keepTwoLinks leaves a consumer of q that holds a message, and a publisher to x with an unsettled publish.
func keepTwoLinks(admin, user *httpapi.Client) {
	admin.Declare("q", nil)
	admin.Publish("q", "held")
	admin.Want(http.StatusCreated, "PUT exchanges/$V/x", `{"type": "fanout", "durable": true}`)
	admin.Declare("sink", nil)
	admin.Want(http.StatusCreated, "POST bindings/$V/e/x/q/sink", `{}`)

	r, in := logIn10(user), raw10.Lasting(raw10.ReceiverAttach("/queues/q"))
	in.Source.DefaultOutcome = codec10.State{Kind: codec10.DescAccepted}
	r.Attach(in)
	r.Tags("held")
	r.Detach(0, false)
	r.Attach(lastingSender("out", "/exchanges/x/key"))
	r.PublishUnsettled(0, "sent", false)
	r.HangUp()
}

func keptNames(h *httpapi.Client, path string) (names []string) {
	for _, l := range httpapi.Ask[[]api.KeptLink](h, "GET "+path, nil) {
		names = append(names, l.Name)
	}
	return names
}

func Test10KeptLinksAreListedAndDeleted(t *testing.T) {
	admin := httpapi.New(t)
	owner, other, monitor := admin.As("management", ".*"), admin.As("management", ".*"), admin.As("monitoring", ".*")
	keepTwoLinks(admin, owner)

	links := httpapi.Ask[[]api.KeptLink](admin, "GET kept-links/$V", nil)
	harness.Equal(t, len(links), 2)
	in, out := links[0], links[1]
	harness.Equal(t, []any{in.User, in.Container, in.Name, in.Role, in.Address, in.Unacked, in.KeptAt > 0, in.ExpiresAt},
		[]any{owner.User, "pod", "in", "receiver", "/queues/q", 1, true, int64(0)})
	harness.Equal(t, []any{out.Name, out.Role, out.Address, out.Receipts}, []any{"out", "sender", "/exchanges/x/key", 1})

	own, one := "users/"+owner.User+"/kept-links", fmt.Sprint("DELETE kept-links/$V/", in.ID)
	harness.Equal(t, keptNames(owner, "kept-links"), []string{"in", "out"})
	harness.Equal(t, keptNames(monitor, own+"/$V"), []string{"in", "out"})
	harness.Equal(t, len(keptNames(other, "kept-links"))+len(keptNames(other, "kept-links/$V")), 0)
	other.Want(http.StatusUnauthorized, "GET "+own, nil)
	for _, stranger := range []*httpapi.Client{other, monitor} {
		stranger.Want(http.StatusUnauthorized, "DELETE "+own, nil)
		stranger.Want(http.StatusNotFound, one, nil)
	}
	owner.Want(http.StatusBadRequest, "DELETE kept-links/$V/0", nil, "not the id of a kept link")
	admin.Want(http.StatusNotFound, "GET kept-links/$V-missing", nil)

	owner.Want(http.StatusNoContent, one, nil)
	owner.Want(http.StatusNotFound, one, nil)
	admin.AwaitBodies("q", "held")
	harness.Equal(t, keptNames(admin, own), []string{"out"})
	admin.Want(http.StatusNoContent, "DELETE "+own, nil)
	harness.Equal(t, len(keptNames(admin, own)), 0)
}

func Test10KeptLinksGoWithWhatTheyNeed(t *testing.T) {
	t.Parallel()
	for deleted, left := range map[string]string{"queues/$V/q": "out", "exchanges/$V/x": "in", "permissions/$V/$U": "", "users/$U": ""} {
		t.Run(strings.Split(deleted, "/")[0], func(t *testing.T) {
			admin := httpapi.New(t)
			user := admin.As("", ".*")
			keepTwoLinks(admin, user)
			admin.Want(http.StatusNoContent, "DELETE "+strings.ReplaceAll(deleted, "$U", user.User), nil)
			harness.Equal(t, strings.Join(keptNames(admin, "kept-links/$V"), " "), left)
			if left == "" {
				admin.AwaitBodies("q", "held")
			}
		})
	}
}

func Test10KeptLinksCountAgainstTheirUser(t *testing.T) {
	t.Parallel()
	for limit, value := range map[string]int{"max-channels": 2, "max-kept-links": 2, "max-kept-link-bytes": 4000} {
		t.Run(limit, func(t *testing.T) {
			admin := httpapi.New(t)
			user := admin.As("", ".*")
			admin.Want(http.StatusNoContent, "PUT user-limits/"+user.User+"/"+limit, api.Table{"value": value})
			keepTwoLinks(admin, user)

			r := logIn10(user)
			r.Send(lastingSender("third", "/queues/q"))
			harness.Equal(t, raw10.Expect[codec10.Attach](r).Target, (*codec10.Target)(nil))
			refusal := raw10.Expect[codec10.Detach](r).Error
			harness.WantError(t, refusal, limit)
			harness.WantError(t, refusal, fmt.Sprint(value))

			r, resumed := logIn10(user), lastingSender("out", "/exchanges/x/key")
			resumed.Unsettled = codec10.Map{raw10.Unsettled([]byte("sent"), 0)}
			harness.Equal(t, raw10.Listed(t, r.Attach(resumed)), map[string]codec10.Descriptor{"sent": codec10.DescAccepted})

			admin.Want(http.StatusNoContent, "DELETE user-limits/"+user.User+"/"+limit, nil)
			logIn10(user).Attach(lastingSender("third", "/queues/q"))
		})
	}
}
