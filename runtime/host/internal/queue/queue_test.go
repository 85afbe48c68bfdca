package queue

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestASinkThatKeepsUpLosesNothingInABurst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var got, want []int
		q := New(10, func(n int) {
			time.Sleep(patience / 10)
			got = append(got, n)
		}, func(count int) { t.Errorf("%d were dropped", count) })
		for n := range 100 {
			q.Push(n, 1)
			want = append(want, n)
		}
		q.Flush(t.Context())
		if !slices.Equal(got, want) {
			t.Errorf("got %v", got)
		}
	})
}

func TestAStuckSinkDelaysOnceAndIsToldWhatItMissed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var got []int
		freed := make(chan struct{})
		q := New(2, func(n int) {
			<-freed
			got = append(got, n)
		}, func(count int) { got = append(got, -count) })
		began := time.Now()
		for n := range 10 {
			q.Push(n, 1)
			synctest.Wait()
		}
		for n := range 3 {
			q.Insist(100+n, 1)
		}
		if waited := time.Since(began); waited != patience {
			t.Errorf("the producer waited %s", waited)
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		q.Flush(ctx)

		close(freed)
		q.Flush(t.Context())
		q.Push(10, 1)
		q.Flush(t.Context())
		if want := []int{0, 1, 2, -7, 100, 101, -1, 10}; !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	})
}
