package metrics

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"

	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/pace"
)

// TextFormat is the content type of what WriteText writes.
const TextFormat = "text/plain; version=0.0.4; charset=utf-8; escaping=underscores"

const (
	queuePrefix = prefix + "detailed_queue_"
	// queueBytes is the memory for one queue's values, without its labels.
	queueBytes = 160
)

var labelEscaper = strings.NewReplacer(`\`, `\\`, "\n", `\n`, `"`, `\"`)

// A Queue is the values of one queue's series. The text has each series' queues
// together, so these are held until it is written.
type Queue struct {
	name, vhost string
	values      []uint64 // in the order of queueSeries
}

func queueSeries(q *report.QueueInfo) []series {
	published := series{"messages_published_total", "Messages that entered the queue.", q.Traffic.Published}
	return slices.Concat(depthSeries(&q.QueueCounts), []series{published}, outflowSeries(&q.Traffic))
}

// ReadQueues returns the queues in the order of their labels.
func ReadQueues(ctx context.Context, infos lists.Items[report.QueueInfo]) (queues []Queue, _ error) {
	for q, err := range infos {
		if err != nil {
			return nil, err
		}
		pace.Hold(ctx, queueBytes)
		values := lists.Map(queueSeries(q), func(s series) uint64 { return s.value })
		queues = append(queues, Queue{labelValue(q.Name), labelValue(q.VHost), values})
	}
	slices.SortFunc(queues, func(a, b Queue) int {
		return cmp.Or(strings.Compare(a.name, b.name), strings.Compare(a.vhost, b.vhost))
	})
	return queues, nil
}

// WriteText writes the totals and the queues' series, all by name, in Prometheus's text format.
func WriteText(ctx context.Context, w io.Writer, totals []*dto.MetricFamily, queues []Queue) error {
	before, _ := slices.BinarySearchFunc(totals, queuePrefix, func(f *dto.MetricFamily, name string) int { return strings.Compare(f.GetName(), name) })
	if err := writeFamilies(w, totals[:before]); err != nil {
		return err
	}
	if len(queues) > 0 {
		all := queueSeries(&report.QueueInfo{})
		byName := slices.SortedFunc(slices.Values(all), func(a, b series) int { return strings.Compare(a.name, b.name) })
		for _, s := range byName {
			if err := writeSeries(ctx, w, s, slices.Index(all, s), queues); err != nil {
				return err
			}
		}
	}
	return writeFamilies(w, totals[before:])
}

func writeFamilies(w io.Writer, families []*dto.MetricFamily) error {
	for _, f := range families {
		if _, err := expfmt.MetricFamilyToText(w, f); err != nil {
			return err
		}
	}
	return nil
}

func writeSeries(ctx context.Context, w io.Writer, s series, column int, queues []Queue) error {
	name, kind := queuePrefix+s.name, "gauge"
	if strings.HasSuffix(name, "_total") {
		kind = "counter"
	}
	text := fmt.Appendf(nil, "# HELP %s %s\n# TYPE %s %s\n", name, s.help, name, kind)
	for part := range slices.Chunk(queues, 100) {
		if err := pace.Work(ctx); err != nil {
			return err
		}
		for _, q := range part {
			text = append(text, name+`{queue="`+labelEscaper.Replace(q.name)+`",vhost="`+labelEscaper.Replace(q.vhost)+`"} `...)
			text = strconv.AppendFloat(text, float64(q.values[column]), 'g', -1, 64)
			text = append(text, '\n')
		}
		if _, err := w.Write(text); err != nil {
			return err
		}
		text = text[:0]
	}
	return nil
}
