package transport

import (
	"math"
	"time"
)

// Alarm runs a function some time after each Set. Its methods must not overlap.
type Alarm interface {
	Set(after time.Duration)
	// Close ends the alarm for good. A run that was due may still come.
	Close()
}

// NewAlarm returns the cheapest Alarm for a program that sleeps on t. Ring must not block.
func NewAlarm(t Transport, ring func()) Alarm {
	if _, sleepsInKernel := t.(TryWriter); sleepsInKernel {
		if a := newKernelAlarm(ring); a != nil {
			return a
		}
	}
	return timerAlarm{time.AfterFunc(math.MaxInt64, ring)}
}

type timerAlarm struct{ timer *time.Timer }

func (a timerAlarm) Set(after time.Duration) { a.timer.Reset(after) }
func (a timerAlarm) Close()                  { a.timer.Stop() }
