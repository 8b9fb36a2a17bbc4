package commandlog

import "time"

// An Alarm is a timer that is cheap to set on every turn of a loop. It rings no
// later than it was asked to, and may ring earlier.
type Alarm struct {
	timer *time.Timer
	at    time.Time // zero while it is off
}

// NewAlarm returns an alarm that is off.
func NewAlarm() *Alarm {
	a := &Alarm{timer: time.NewTimer(time.Hour)}
	a.Stop()
	return a
}

// Set makes the alarm ring by that time, unless it is zero.
func (a *Alarm) Set(at time.Time) {
	if !at.IsZero() && (a.at.IsZero() || at.Before(a.at)) {
		a.at = at
		a.timer.Reset(time.Until(at))
	}
}

// C has a value when the alarm rings. Call Rang after taking it.
func (a *Alarm) C() <-chan time.Time { return a.timer.C }

// Rang lets the alarm be set again.
func (a *Alarm) Rang() { a.at = time.Time{} }

// Stop turns the alarm off.
func (a *Alarm) Stop() {
	a.timer.Stop()
	a.Rang()
}
