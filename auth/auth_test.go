package auth

import (
	"errors"
	"fmt"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tandemq/tandemq/core/command"
)

func TestGuestAndAnonymousAreForLoopbackOnly(t *testing.T) {
	r := newRig(t, Config{})
	for peer, allowed := range map[string]bool{
		local: true, "127.8.9.1:1": true, "[::1]:1": true, "[::ffff:127.0.0.1]:1": true,
		remote: false, "[2001:db8::1]:1": false, "[::ffff:192.0.2.1]:1": false, "0.0.0.0:1": false,
	} {
		s := r.SASL(addr(peer), nil)
		_, skipped := s.Skip()
		_, scrammed := r.scramLogin(scramSHA256, Guest, Guest, peer)
		got := []bool{r.accepts(Guest, Guest, peer), skipped == nil, scrammed == nil, slices.Contains(s.Mechanisms(), anonymous)}
		if slices.Contains(got, !allowed) {
			t.Errorf("from %s: password, anonymous, SCRAM and offer are %v", peer, got)
		}
	}
	r.put(Guest, NewCredential("better"))
	if r.accepts(Guest, "better", remote) || r.accepts(Guest, "better", "") {
		t.Error("a new password lets guest in from afar")
	}
}

func TestSwitchingOffGuestAndAnonymous(t *testing.T) {
	r := newRig(t, Config{})
	r.put("visitor", nil)
	check := func(config Config, wantGuest bool, wantAnonymous string) {
		t.Helper()
		r, name := r.with(config), ""
		if id, err := r.SASL(addr(local), nil).Skip(); err == nil {
			name = id.Name
		}
		if guest := r.accepts(Guest, Guest, local); guest != wantGuest || name != wantAnonymous {
			t.Errorf("%+v: guest is %v, and anonymous is %q", config, guest, name)
		}
	}
	check(Config{}, true, Guest)
	check(Config{NoGuest: true}, false, "")
	check(Config{NoAnonymous: true}, true, "")
	check(Config{Mechanisms: []string{plain}}, true, "")
	check(Config{NoGuest: true, AnonymousUser: "visitor"}, false, "visitor")
	check(Config{AnonymousUser: "nobody"}, true, "")
	r.put(Guest, NewCredential("better"))
	check(Config{}, false, "")
}

func TestBadConfigsNameTheSetting(t *testing.T) {
	for setting, config := range map[string]Config{
		"sasl-mechanisms":  {Mechanisms: []string{"plain"}},
		"certificate-name": {CertificateName: "cn"},
		"admin-password":   {AdminUser: "root"},
		"admin-user":       {AdminUser: strings.Repeat("a", maxName+1), AdminPassword: "p"},
		"no-guest":         {NoGuest: true, AnonymousUser: Guest},
		"no-anonymous":     {NoAnonymous: true, AnonymousUser: "ann"},
	} {
		if err := config.validate(); err == nil || !strings.Contains(err.Error(), setting) {
			t.Errorf("%+v: %v", config, err)
		}
	}
}

func TestChangesHoldAtOnceDespiteTheCache(t *testing.T) {
	r := newRig(t, Config{})
	r.put("ann", NewCredential("old"))
	if !r.accepts("ann", "old", remote) || r.accepts("ann", "Old", remote) {
		t.Fatal("the first password is not checked")
	}
	r.put("ann", NewCredential("new"))
	if r.accepts("ann", "old", remote) || !r.accepts("ann", "new", remote) {
		t.Error("the old password outlives its change")
	}
	r.submit(&command.DeleteUser{Name: "ann"})
	if r.accepts("ann", "new", remote) {
		t.Error("a deleted user logs in")
	}
	if !r.accepts(Guest, Guest, local) {
		t.Fatal("guest is refused")
	}
	r.put(Guest, nil)
	if r.accepts(Guest, Guest, local) || r.accepts(Guest, "", local) {
		t.Error("a user without a password logs in")
	}
}

func TestACrowdNeedsNoHashing(t *testing.T) {
	r := newRig(t, Config{})
	r.put("ann", NewCredential("secret"))
	r.accepts("ann", "secret", remote)
	for range cap(r.throttle.lane) {
		r.throttle.lane <- struct{}{}
	}
	var crowd sync.WaitGroup
	for range 5000 {
		crowd.Go(func() {
			if !r.accepts("ann", "secret", remote) {
				t.Error("a client was refused")
			}
		})
	}
	crowd.Wait()
	r.Close()
	if _, err := r.Password("ann", "other", remote); !errors.Is(err, ErrUnavailable) {
		t.Errorf("a login that needs a turn got %v", err)
	}
}

func TestRefusalsAreAlikeAndKeepSecrets(t *testing.T) {
	r := newRig(t, Config{})
	r.put("ann", NewCredential("hunter2"))
	r.put("imported", must(ImportCredential(rabbitHashes()[rabbitMD5], rabbitMD5)))
	r.put("certified", nil)
	for i, user := range []string{"ann", "imported", "certified", Guest, "hunter2", ""} {
		peer := fmt.Sprintf("192.0.2.%d:1", i)
		_, byPassword := r.Password(user, "hunter3", peer)
		_, bySCRAM := r.scramLogin(scramSHA1, user, "hunter3", peer)
		if byPassword != errRefused || bySCRAM != errRefused { //nolint:errorlint // a wrapper could tell users apart
			t.Errorf("%q: %v, and %v", user, byPassword, bySCRAM)
		}
	}
	if logged := r.logged.String(); strings.Contains(logged, "hunter") || !strings.Contains(logged, `"user":"ann"`) {
		t.Errorf("the log is %s", logged)
	}
}

func TestFailuresAreSlowedAndLockNobodyOut(t *testing.T) {
	r := newRig(t, Config{})
	r.put("ann", NewCredential("secret"))
	for range freeFailures {
		r.accepts("ann", "guess", remote)
	}
	began := time.Now()
	r.accepts("ann", "guess", remote)
	if time.Since(began) < firstDelay {
		t.Error("a repeated failure is not slowed")
	}
	if !r.accepts("ann", "secret", remote) {
		t.Error("the right password is refused at a failing source")
	}
	r.throttle.slowLane <- struct{}{}
	r.put("bob", NewCredential("secret"))
	if !r.accepts("bob", "secret", otherRemote) {
		t.Error("a failing source holds up another")
	}
	r.Close()
	if r.accepts("ann", "secret", remote) {
		t.Error("a failing source can try passwords against the cache without a turn")
	}
}

func TestDelaysGrowToABoundAndAreForgotten(t *testing.T) {
	throttle := newThrottle()
	var delays []time.Duration
	for i := range 100 {
		delays = append(delays, throttle.fail(netip.MustParseAddr(fmt.Sprintf("2001:db8::%d", i))))
	}
	if !slices.IsSorted(delays) || delays[freeFailures-1] != 0 || delays[freeFailures] != firstDelay || delays[99] != maxDelay {
		t.Errorf("the delays are %v", delays)
	}
	peer := netip.MustParseAddr("2001:db8::1")
	throttle.sources.Add(sourceOf(peer), record{100, time.Now().Add(-forgiveAfter)})
	if throttle.fail(peer) != 0 {
		t.Error("old failures count")
	}
}

func TestFirstAdministrator(t *testing.T) {
	r := newRig(t, Config{})
	r.log.parted.Store(true)
	r = r.with(Config{AdminUser: "root", AdminPassword: "first"})
	r.log.parted.Store(false)
	if id, err := r.Password("root", "first", remote); err != nil || !id.HasTag(administrator) || !id.MayEnter("/") || id.MayEnter("other") {
		t.Fatalf("got %+v, %v", id, err)
	}
	if r := r.with(Config{AdminUser: "root", AdminPassword: "second"}); !r.accepts("root", "first", remote) {
		t.Error("a restart changes the password")
	}
	r.put("heir", nil, administrator)
	r.submit(&command.DeleteUser{Name: "root"})
	if r := r.with(Config{AdminUser: "root", AdminPassword: "first"}); r.accepts("root", "first", remote) {
		t.Error("a restart brings a replaced administrator back")
	}
	if r := newRig(t, Config{AdminUser: Guest, AdminPassword: "other"}); r.accepts(Guest, Guest, local) || !r.accepts(Guest, "other", local) {
		t.Error("guest keeps its password")
	}
}

func TestWithoutAMajority(t *testing.T) {
	r := newRig(t, Config{})
	r.log.parted.Store(true)
	if id, err := r.Password(Guest, Guest, local); err != nil || id.Unconfirmed == nil {
		t.Errorf("a known user gets %+v, %v", id, err)
	}
	if _, err := r.Password("new", "secret", local); !errors.Is(err, ErrUnavailable) {
		t.Errorf("a user who may exist elsewhere gets %v", err)
	}
}

func TestRequest(t *testing.T) {
	r := newRig(t, Config{})
	for header, says := range map[string]string{
		"Basic Z3Vlc3Q6Z3Vlc3Q=": "<nil>", "Basic Z3Vlc3Q6": "wrong user", "": "needs a user", "Basic !": "needs a user", "bearer x": "takes no tokens",
	} {
		request := httptest.NewRequest("GET", "/", nil)
		request.RemoteAddr = local
		request.Header.Set("Authorization", header)
		if _, err := r.Request(request); !strings.Contains(fmt.Sprint(err), says) {
			t.Errorf("%q: %v", header, err)
		}
	}
}
