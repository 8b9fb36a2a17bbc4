package bench

import (
	"errors"
	"fmt"
	"io"
	"math"
	"strings"
	"time"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/terminal"
)

// A Report is the result of a run. Its rates are for each second from the first
// message to the last confirm or delivery.
type Report struct {
	Name       string  `json:"name"`
	Queues     int     `json:"queues"`
	QueueType  string  `json:"queue_type,omitempty"`
	Publishers int     `json:"publishers"`
	Consumers  int     `json:"consumers"`
	Seconds    float64 `json:"seconds"`
	Counts
	SendRate        float64 `json:"sent_per_second"`
	ReceiveRate     float64 `json:"received_per_second"`
	SendByteRate    float64 `json:"sent_bytes_per_second"`
	ReceiveByteRate float64 `json:"received_bytes_per_second"`
	// Delivery and Confirm are nil if there was nothing to time.
	Delivery *Latency `json:"delivery_latency_us"`
	Confirm  *Latency `json:"confirm_latency_us"`
	Faults
	// Complete says that every message was accounted for, so that a loss would have shown.
	Complete    bool   `json:"complete"`
	Interrupted bool   `json:"interrupted"`
	Error       string `json:"error,omitempty"`
}

// report needs the connections' goroutines to have ended.
func (r *run) report(counts Counts, faults Faults, end ending, elapsed time.Duration) *Report {
	var (
		delivery, confirm histogram
		last              time.Duration
		bytes             uint64
	)
	for _, p := range r.publishers {
		confirm.merge(&p.latency)
		last = max(last, p.lastConfirm)
	}
	for _, c := range r.consumers {
		delivery.merge(&c.latency)
		faults.add(c.faults)
		last, bytes = max(last, c.last), bytes+c.bytes
	}
	if end == complete && last > 0 {
		elapsed = last
	}
	rate := func(n uint64) float64 { return math.Round(float64(n)/elapsed.Seconds()*10) / 10 }
	return &Report{
		Name: r.plan.Name, Queues: len(r.queues), QueueType: r.plan.QueueType, Publishers: len(r.publishers), Consumers: len(r.consumers),
		Seconds: elapsed.Round(time.Microsecond).Seconds(), Counts: counts,
		SendRate: rate(counts.Sent), SendByteRate: rate(counts.Sent * uint64(r.plan.Size)),
		ReceiveRate: rate(counts.Received), ReceiveByteRate: rate(bytes),
		Delivery: delivery.latency(), Confirm: confirm.latency(), Faults: faults, Complete: end == complete,
	}
}

func (f Faults) err() error {
	var found []string
	for _, kind := range []struct {
		count uint64
		text  string
	}{{f.Lost, "never arrived"}, {f.Repeated, "repeated"}, {f.Reordered, "out of order"}, {f.Damaged, "damaged"}, {f.Misrouted, "in the wrong queue"}} {
		if kind.count > 0 {
			found = append(found, fmt.Sprintf("%d %s", kind.count, kind.text))
		}
	}
	if found == nil {
		return nil
	}
	return errors.New("messages failed the check: " + strings.Join(found, ", "))
}

// Print writes the report for a person.
func (r *Report) Print(w io.Writer) error {
	rows := [][]string{{fmt.Sprintf("In %.2f s", r.Seconds), "MESSAGES", "PER SECOND", "BODIES"}}
	traffic := func(name string, count uint64, rate, bytes float64) {
		rows = append(rows, []string{name, fmt.Sprint(count), fmt.Sprintf("%.0f", rate), terminal.Size(int64(bytes)) + "/s"})
	}
	if r.Publishers > 0 {
		traffic("Sent", r.Sent, r.SendRate, r.SendByteRate)
	}
	if r.Consumers > 0 {
		traffic("Received", r.Received, r.ReceiveRate, r.ReceiveByteRate)
	}
	if r.Delivery != nil || r.Confirm != nil {
		rows = append(rows, nil, []string{"Latency", "MIN", "P50", "P90", "P99", "P99.9", "MAX"})
		rows = r.Confirm.appendRow(r.Delivery.appendRow(rows, "Delivery"), "Confirm")
	}
	if err := terminal.Table(w, rows); err != nil || r.Error != "" {
		return err
	}
	verdict := "Nothing was lost, repeated, damaged or out of order."
	switch {
	case r.Consumers == 0:
		verdict = fmt.Sprintf("The messages are queued. To drain and check them: tandemq bench --publishers 0 --name %s --queues %d", r.Name, r.Queues)
		if r.QueueType != "" {
			verdict += " --queue-type " + r.QueueType
		}
	case !r.Complete:
		verdict = "Nothing was repeated, damaged or out of order. The run ended too early to check for loss."
	}
	_, err := fmt.Fprintf(w, "\n%s\n", verdict)
	return err
}

func (l *Latency) appendRow(rows [][]string, name string) [][]string {
	if l == nil {
		return rows
	}
	row := []string{name}
	for _, micros := range []float64{l.Min, l.P50, l.P90, l.P99, l.P999, l.Max} {
		switch {
		case micros < 1e3:
			row = append(row, fmt.Sprintf("%.0f µs", micros))
		case micros < 1e6:
			row = append(row, fmt.Sprintf("%.2f ms", micros/1e3))
		default:
			row = append(row, fmt.Sprintf("%.2f s", micros/1e6))
		}
	}
	return append(rows, row)
}
