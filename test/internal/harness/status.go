package harness

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
)

// Status is one node's view of its cluster, as the HTTP API gives it.
type Status struct {
	Cluster, Node, Role, Leader, Problem string

	Term               uint64
	Ready              bool
	CommitIndex        uint64 `json:"commit_index"`
	AppliedIndex       uint64 `json:"applied_index"`
	LogBytes           int64  `json:"log_bytes"`
	SnapshotsInstalled int    `json:"snapshots_installed"`
	Members            []Member
	Digest             Digest
	Level              int
	UpgradeWaiting     bool `json:"upgrade_waiting"`
	Disagreements      []string
}

// A Member is a node in a Status.
type Member struct {
	Node, Address, Release string
	Level                  int
	Voter, Serving         bool
}

// A Digest is the hash of a replica's state at one index of the log.
type Digest struct {
	Index uint64
	Sum   string
}

// Status asks a cluster's node for its view.
func (e Endpoint) Status() (status Status, err error) {
	err = e.Call("/api/cluster", nil, &status)
	return status, err
}

// Ready reports whether /readyz answers 200.
func (e Endpoint) Ready() bool { return e.Call("/readyz", nil, nil) == nil }

// HTTPURL is the HTTP port's, with the login of guest.
func (e Endpoint) HTTPURL() string { return "http://guest:guest@" + e.HTTPAddr }

// Call posts request as JSON, or gets the path if that is nil. It decodes the
// response into answer, unless that is nil. Any status but 200 is an error.
func (e Endpoint) Call(path string, request, answer any) error {
	method := http.MethodGet
	var body bytes.Buffer
	if request != nil {
		method = http.MethodPost
		if err := json.NewEncoder(&body).Encode(request); err != nil {
			return err
		}
	}
	call, err := http.NewRequest(method, e.HTTPURL()+path, &body)
	if err != nil {
		return err
	}
	call.Header.Set("Content-Type", "application/json")
	client := http.Client{Timeout: Timeout, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Do(call)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	switch {
	case err != nil:
		return err
	case response.StatusCode != http.StatusOK:
		return fmt.Errorf("%s %s: %s: %s", method, path, response.Status, bytes.TrimSpace(text))
	case answer != nil:
		return json.Unmarshal(text, answer)
	}
	return nil
}
