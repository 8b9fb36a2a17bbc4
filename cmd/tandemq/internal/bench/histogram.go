package bench

import (
	"math"
	"math/bits"
	"time"
)

// precision splits each power of two into 64 buckets, whose middles are within 0.8% of their values.
const precision = 6

// A histogram counts times of up to clockMask.
type histogram struct {
	buckets     [(48 - precision + 1) << precision]uint64
	count       uint64
	least, most time.Duration
}

func (h *histogram) add(d time.Duration) {
	d = min(max(d, 0), clockMask)
	shift := max(bits.Len64(uint64(d))-precision-1, 0)
	h.buckets[shift<<precision+int(d>>shift)]++
	h.widen(d, d, 1)
}

func (h *histogram) widen(least, most time.Duration, count uint64) {
	if h.count == 0 || least < h.least {
		h.least = least
	}
	h.most = max(h.most, most)
	h.count += count
}

func (h *histogram) merge(other *histogram) {
	if other.count == 0 {
		return
	}
	for i, n := range &other.buckets {
		h.buckets[i] += n
	}
	h.widen(other.least, other.most, other.count)
}

// quantile is the time that this share of all did not exceed.
func (h *histogram) quantile(share float64) time.Duration {
	rank, seen := uint64(math.Ceil(share*float64(h.count))), uint64(0)
	for i, n := range &h.buckets {
		seen += n
		if seen >= rank {
			shift := max(i>>precision-1, 0)
			middle := time.Duration(i-shift<<precision)<<shift + time.Duration(1)<<shift/2
			return min(max(middle, h.least), h.most)
		}
	}
	return h.most
}

// Latency sums up times, in microseconds.
type Latency struct {
	Min  float64 `json:"min"`
	P50  float64 `json:"p50"`
	P90  float64 `json:"p90"`
	P99  float64 `json:"p99"`
	P999 float64 `json:"p999"`
	Max  float64 `json:"max"`
}

// latency is nil if nothing was timed.
func (h *histogram) latency() *Latency {
	if h.count == 0 {
		return nil
	}
	micros := func(d time.Duration) float64 { return math.Round(float64(d)/100) / 10 }
	return &Latency{
		Min: micros(h.least), P50: micros(h.quantile(0.5)), P90: micros(h.quantile(0.9)),
		P99: micros(h.quantile(0.99)), P999: micros(h.quantile(0.999)), Max: micros(h.most),
	}
}
