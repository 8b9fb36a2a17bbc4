package console

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"net/http"
	"sync"
	"time"
)

const (
	sessionIdleTime = 8 * time.Hour
	// At either bound, a login ends the session that was used longest ago.
	maxSessions     = 10_000
	maxUserSessions = 50
)

// A session is one browser's login. Its password is checked at every request, so
// that it ends just when an API client's access would. The password is sealed with
// a key that only the cookie holds: neither the broker nor the browser can read it alone.
type session struct {
	id     [sha256.Size]byte
	user   string
	sealed []byte
	// formToken proves that a form came from one of this session's pages.
	formToken string
	used      time.Time // guarded by sessions.mu

	mu     sync.Mutex
	notice notice
	trails []trail
}

// A notice tells what an action has done, on the page that follows it.
type notice struct {
	Text    string
	Warning bool
}

func (s *session) swapNotice(next notice) (last notice) {
	s.mu.Lock()
	defer s.mu.Unlock()
	last, s.notice = s.notice, next
	return last
}

// sessions are those of one node, and end with its process.
type sessions struct {
	mu   sync.Mutex
	byID map[[sha256.Size]byte]*session
}

func newSessions() *sessions { return &sessions{byID: map[[sha256.Size]byte]*session{}} }

// cookieName differs between nodes and ports, since all of a host's ports share their cookies.
func (v *visit) cookieName() string {
	sum := sha256.Sum256([]byte(v.console.Node + " " + v.r.Host))
	return fmt.Sprintf("tandemq-%x", sum[:4])
}

// unlock derives from a cookie's secret its session's id, and the cipher of its password.
func unlock(secret string) (id [sha256.Size]byte, _ cipher.AEAD) {
	key := sha256.Sum256([]byte("key " + secret))
	block, _ := aes.NewCipher(key[:]) // these two fail only for a wrong size
	box, _ := cipher.NewGCMWithRandomNonce(block)
	return sha256.Sum256([]byte("id " + secret)), box
}

// start returns the secret for a new session's cookie.
func (all *sessions) start(user, password string, now time.Time) (secret string) {
	secret = rand.Text()
	id, box := unlock(secret)
	all.mu.Lock()
	defer all.mu.Unlock()
	all.makeRoom(maxUserSessions, func(s *session) bool { return s.user == user })
	all.makeRoom(maxSessions, func(*session) bool { return true })
	all.byID[id] = &session{id: id, user: user, sealed: box.Seal(nil, nil, []byte(password), nil), formToken: rand.Text(), used: now}
	return secret
}

func (all *sessions) makeRoom(limit int, counts func(*session) bool) {
	var oldest *session
	for _, s := range all.byID {
		if counts(s) {
			limit--
			if oldest == nil || s.used.Before(oldest.used) {
				oldest = s
			}
		}
	}
	if limit <= 0 {
		delete(all.byID, oldest.id)
	}
}

// find returns nil unless the secret is that of a live session.
func (all *sessions) find(secret string, now time.Time) (_ *session, password string) {
	id, box := unlock(secret)
	all.mu.Lock()
	defer all.mu.Unlock()
	s := all.byID[id]
	if s == nil {
		return nil, ""
	}
	opened, err := box.Open(nil, nil, s.sealed, nil)
	if err != nil || now.Sub(s.used) > sessionIdleTime {
		delete(all.byID, id)
		return nil, ""
	}
	s.used = now
	return s, string(opened)
}

func (all *sessions) end(s *session) {
	all.mu.Lock()
	defer all.mu.Unlock()
	delete(all.byID, s.id)
}

func (v *visit) findSession() (_ *session, password string) {
	cookie, err := v.r.Cookie(v.cookieName())
	if err != nil {
		return nil, ""
	}
	return v.console.sessions.find(cookie.Value, time.Now())
}

// setCookie deletes the cookie if the secret is empty.
func (v *visit) setCookie(secret string) {
	cookie := &http.Cookie{
		Name: v.cookieName(), Value: secret, Path: "/", HttpOnly: true, SameSite: http.SameSiteLaxMode,
		Secure: v.r.TLS != nil || v.r.Header.Get("X-Forwarded-Proto") == "https",
	}
	if secret == "" {
		cookie.MaxAge = -1
	}
	http.SetCookie(v.w, cookie)
}
