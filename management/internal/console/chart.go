package console

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tandemq/tandemq/management/api"
)

const (
	// Times are in milliseconds.
	chartMinSpan = 60_000
	chartMaxSpan = 600_000
	trailStep    = 2000
	// A line is broken where samples are further apart than this.
	maxSampleGap = 20_000
	maxTrails    = 8
	gridLines    = 4
)

// A trail is the history of something that the broker keeps none of. It grows while its page is open.
type trail struct {
	page    string
	samples []api.Sample
}

// extendTrail adds the present to the trail of this page, and returns that.
func (v *visit) extendTrail(depth api.Depth, stats api.MessageStats) []api.Sample {
	now := api.Sample{
		Timestamp: time.Now().UnixMilli(), Ready: depth.Ready, Unacked: depth.Unacked, Publish: stats.PublishRate.Rate,
		Deliver: stats.DeliverGetRate.Rate, Ack: stats.AckRate.Rate, Redeliver: stats.RedeliverRate.Rate,
	}
	s, t := v.session, trail{page: objectLink(v.Path(), v.vhost(), clip(256, v.name()))}
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := slices.IndexFunc(s.trails, func(other trail) bool { return other.page == t.page }); i >= 0 {
		t = s.trails[i]
		s.trails = slices.Delete(s.trails, i, i+1)
	}
	t.samples = slices.DeleteFunc(t.samples, func(old api.Sample) bool {
		return now.Timestamp-old.Timestamp > chartMaxSpan || now.Timestamp/trailStep == old.Timestamp/trailStep
	})
	t.samples = append(t.samples, now)
	s.trails = append(slices.Delete(s.trails, 0, len(s.trails)/maxTrails), t)
	return slices.Clone(t.samples)
}

// A chart is lines over time. Its coordinates are percentages of the plot.
type chart struct {
	Title  string
	Series []series
	// Levels label the values, and Times the past.
	Levels, Times []tick
	// Slices tell each sample's values to the pointer.
	Slices []slice
}

type series struct {
	Name, Now  string
	Line, Area string
	value      func(api.Sample) float64
}

type tick struct {
	At    float64
	Label string
}

type slice struct{ X, Width, Text string }

func charts(samples []api.Sample) []chart {
	return []chart{
		plot("Messages per second", samples, formatRate, []series{
			{Name: "Published", value: func(s api.Sample) float64 { return s.Publish }},
			{Name: "Delivered", value: func(s api.Sample) float64 { return s.Deliver }},
			{Name: "Acked", value: func(s api.Sample) float64 { return s.Ack }},
			{Name: "Redelivered", value: func(s api.Sample) float64 { return s.Redeliver }},
		}),
		plot("Messages queued", samples, func(n float64) string { return formatCount(uint64(n)) }, []series{
			{Name: "Ready", value: func(s api.Sample) float64 { return float64(s.Ready) }},
			{Name: "Unacked", value: func(s api.Sample) float64 { return float64(s.Unacked) }},
		}),
	}
}

func plot(title string, samples []api.Sample, format func(float64) string, lines []series) chart {
	if len(samples) == 0 {
		samples = []api.Sample{{}}
	}
	last, peak := samples[len(samples)-1], 0.0
	samples = slices.DeleteFunc(slices.Clone(samples), func(s api.Sample) bool { return last.Timestamp-s.Timestamp > chartMaxSpan })
	for _, s := range samples {
		for _, line := range lines {
			peak = max(peak, line.value(s))
		}
	}
	step, span := roundStep(peak/gridLines), int64(chartMinSpan)
	for span < last.Timestamp-samples[0].Timestamp {
		span += min(span, 2*chartMinSpan) // so that half of it is a round time too
	}
	x := func(s api.Sample) float64 { return 100 - 100*float64(last.Timestamp-s.Timestamp)/float64(span) }

	c := chart{Title: title, Series: lines}
	for i := range gridLines + 1 {
		c.Levels = append(c.Levels, tick{100 - 100*float64(i)/gridLines, abbreviate(step * float64(i))})
	}
	c.Times = []tick{{0, formatSpan(span) + " ago"}, {50, formatSpan(span/2) + " ago"}, {100, "now"}}
	for i := range lines {
		line := &lines[i]
		line.Now = format(line.value(last))
		line.Line, line.Area = trace(samples, x, func(s api.Sample) float64 { return 100 - 100*line.value(s)/(step*gridLines) })
	}
	for i, s := range samples[1:] {
		text := formatMoment(s.Timestamp)
		for _, line := range lines {
			text += "\n" + line.Name + ": " + format(line.value(s))
		}
		c.Slices = append(c.Slices, slice{fmt.Sprintf("%.2f", x(samples[i])), fmt.Sprintf("%.2f", x(s)-x(samples[i])), text})
	}
	return c
}

// trace returns the SVG paths of a line and of the area under it.
func trace(samples []api.Sample, x, y func(api.Sample) float64) (line, area string) {
	for len(samples) > 0 {
		n := 1
		for n < len(samples) && samples[n].Timestamp-samples[n-1].Timestamp <= maxSampleGap {
			n++
		}
		var points strings.Builder
		for _, s := range samples[:n] {
			fmt.Fprintf(&points, " %.2f,%.2f", x(s), y(s))
		}
		line += "M" + points.String() + "h0" // so that a lone sample is a dot
		area += fmt.Sprintf("M%.2f,100%sV100Z", x(samples[0]), points.String())
		samples = samples[n:]
	}
	return line, area
}

// roundStep returns the least of 1, 2, 5, 10, 20 and so on that is at least n.
func roundStep(n float64) float64 {
	power := math.Pow(10, math.Floor(math.Log10(max(n, 1))))
	for _, factor := range []float64{1, 2, 5} {
		if factor*power >= n {
			return factor * power
		}
	}
	return 10 * power
}

func abbreviate(n float64) string {
	units := []string{"", "k", "M", "G", "T"}
	for n >= 1000 && len(units) > 1 {
		n, units = n/1000, units[1:]
	}
	return strconv.FormatFloat(n, 'f', -1, 64) + units[0]
}
