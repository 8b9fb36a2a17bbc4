package pace

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// These tests run in virtual time, in which a sleep stands for work.

// work does that many milliseconds of it, as one job.
func work(ctx context.Context, p *Pool, user string, millis int) (done int) {
	job, ctx := p.Start(ctx, nil)
	defer job.End()
	job.Name(user)
	for done < millis && Work(ctx) == nil {
		time.Sleep(time.Millisecond)
		done++
	}
	return done
}

func TestPollersTogetherGetOneShareAndLockNobodyOut(t *testing.T) {
	for _, pollers := range []int{1, 50, 500} {
		synctest.Test(t, func(t *testing.T) {
			const length = time.Minute
			p := NewPool(1 << 20)
			ctx, cancel := context.WithTimeout(t.Context(), length)
			defer cancel()
			var all sync.WaitGroup
			done, finished := make([]int, pollers), make([]int, pollers)
			for i := range pollers {
				all.Go(func() {
					for ctx.Err() == nil {
						n := work(ctx, p, "poller", 500)
						done[i], finished[i] = done[i]+n, finished[i]+n/500
					}
				})
			}
			time.Sleep(length / 2)
			began := time.Now()
			work(ctx, p, "operator", 10)
			if took := time.Since(began); took > 200*time.Millisecond {
				t.Errorf("beside %d pollers, 10 ms of work took %v", pollers, took)
			}
			all.Wait()
			worked, answers := time.Duration(0), 0
			for i := range done {
				worked, answers = worked+time.Duration(done[i])*time.Millisecond, answers+finished[i]
			}
			if worked > length/share+2*burst || answers < 10 {
				t.Errorf("%d pollers worked for %v, and got %d answers", pollers, worked, answers)
			}
			if len(p.queued)+len(p.ofUser) > 0 || p.running != nil {
				t.Errorf("jobs are left in %+v", p)
			}
		})
	}
}

func TestATurnThatIsHeldUpDoesNotStopTheOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := NewPool(1 << 20)
		stuck, ctx := p.Start(t.Context(), nil)
		defer stuck.End()
		if err := Work(ctx); err != nil {
			t.Fatal(err)
		}
		if done := work(t.Context(), p, "other", 10); done != 10 {
			t.Errorf("%d ms of work were done", done)
		}
	})
}

func TestJobsHoldTheBudgetAndOneMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const jobs, budget, need, step = 50, 16 << 20, 64 << 20, 64 << 10
		p := NewPool(budget)
		var all sync.WaitGroup
		for range jobs {
			all.Go(func() {
				job, ctx := p.Start(t.Context(), nil)
				defer job.End()
				for range need / step {
					if err := Room(ctx); err != nil {
						t.Error(err)
					}
					Hold(ctx, step)
					time.Sleep(time.Millisecond)
					p.mu.Lock()
					held := p.held
					p.mu.Unlock()
					if held > 2*budget+need+jobs*step {
						t.Errorf("%d bytes are held", held)
						return
					}
				}
			})
		}
		all.Wait()
		if p.held != 0 {
			t.Errorf("%d bytes are left", p.held)
		}
	})
}

func TestAClientThatDoesNotReadLosesMemoryThatIsNeeded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const large = 4 << 20
		p, hungUp := NewPool(1<<20), make(chan struct{})
		go func() {
			job, ctx := p.Start(t.Context(), func() { close(hungUp) })
			defer job.End()
			Hold(ctx, large)
			_ = Room(ctx)
			job.await(stallBytes, func() { <-hungUp })
		}()
		time.Sleep(10 * patience)

		job, ctx := p.Start(t.Context(), nil)
		defer job.End()
		Hold(ctx, smallBytes)
		if err := Room(ctx); err != nil {
			t.Fatal(err)
		}
		select {
		case <-hungUp:
			t.Fatal("it was hung up on for a small request")
		default:
		}
		Hold(ctx, large)
		if err := Room(ctx); err != nil {
			t.Fatal(err)
		}
		<-hungUp
	})
}
