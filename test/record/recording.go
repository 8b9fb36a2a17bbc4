// Package record keeps Raft logs that a released binary wrote, for later code to replay.
//
// Its test, behind the build tag record, drives a cluster through scenarios. Each
// leaves these files in the folder of the cluster's level:
//
//	NAME.log.gz   every entry of the log, as gzipped JSON
//	NAME.digests  a line for each step: its index, the digest of the state, its name
//	NAME.effects  the same with a hash of the step's effects, added by the replay test
//
// This package is not an API.
package record

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
)

// The endings of a recording's files.
const (
	LogSuffix     = ".log.gz"
	DigestsSuffix = ".digests"
	EffectsSuffix = ".effects"
)

// An Entry is one entry of a Raft log.
type Entry struct {
	Index uint64 `json:"index"`
	Term  uint64 `json:"term"`
	Type  uint8  `json:"type"`
	// At is when the leader appended it, in milliseconds since the epoch.
	At   int64  `json:"at"`
	Data []byte `json:"data"`
}

// A Step is a part of a scenario. It ends with the Hash entry at Index.
type Step struct {
	Index uint64
	Sum   string
	Name  string
}

// WriteLog stores entries in a file.
func WriteLog(path string, entries []Entry) error {
	var packed bytes.Buffer
	w, err := gzip.NewWriterLevel(&packed, gzip.BestCompression)
	if err != nil {
		return err
	}
	if err := errors.Join(json.NewEncoder(w).Encode(entries), w.Close()); err != nil {
		return err
	}
	return os.WriteFile(path, packed.Bytes(), 0o644)
}

// ReadLog reads what WriteLog stored.
func ReadLog(path string) ([]Entry, error) {
	packed, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var entries []Entry
	r, err := gzip.NewReader(bytes.NewReader(packed))
	if err == nil {
		err = json.NewDecoder(r).Decode(&entries)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return entries, nil
}

// WriteSteps stores steps in a file, one on a line.
func WriteSteps(path string, steps []Step) error {
	var text []byte
	for _, s := range steps {
		text = fmt.Appendf(text, "%d %s %s\n", s.Index, s.Sum, s.Name)
	}
	return os.WriteFile(path, text, 0o644)
}

// ReadSteps reads what WriteSteps stored.
func ReadSteps(path string) ([]Step, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var steps []Step
	for line := range strings.Lines(string(text)) {
		fields := strings.SplitN(strings.TrimSpace(line), " ", 3)
		index, err := strconv.ParseUint(fields[0], 10, 64)
		if err != nil || len(fields) != 3 {
			return nil, fmt.Errorf("%s: line %d is not an index, a hash and a name", path, len(steps)+1)
		}
		steps = append(steps, Step{Index: index, Sum: fields[1], Name: fields[2]})
	}
	return steps, nil
}
