package cache

import (
	"math/rand/v2"
	"sync"
	"testing"

	"loris/file"
	"loris/file/filetest"
)

// stirred disturbs a cache before each operation.
type stirred struct {
	*Cache
	stir func()
}

func (s stirred) Apply(op []file.Change) error {
	s.stir()
	return s.Cache.Apply(op)
}

// stirrer drains a cache at random moments.
type stirrer struct {
	*backing
	mu     sync.Mutex
	random *rand.Rand
	resume chan struct{} // of the drain that is held with its batch frozen
	drains sync.WaitGroup
}

func (s *stirrer) oneIn(n int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.random.IntN(n) == 0
}

func (s *stirrer) drainAside() {
	if s.oneIn(4) {
		s.drains.Go(func() {
			if err := s.drain(); err != nil {
				s.t.Error(err)
			}
		})
	}
}

// holdDrain freezes the open batch, and leaves it frozen until a later call.
func (s *stirrer) holdDrain() {
	if !s.oneIn(4) {
		return
	}
	s.mustRelease()
	s.mu.Lock()
	defer s.mu.Unlock()
	frozen, resume := make(chan struct{}), make(chan struct{})
	s.resume = resume
	s.drains.Go(func() {
		s.draining.Lock()
		defer s.draining.Unlock()
		err := s.cache.Drain(func() {}, func(changes []file.Change) error {
			close(frozen)
			<-resume
			return s.applyDrain(changes)
		})
		if err != nil {
			s.t.Error(err)
		}
	})
	<-frozen
}

// release lets a held drain go on.
func (s *stirrer) release() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.resume != nil {
		close(s.resume)
		s.resume = nil
	}
	return nil
}

func (s *stirrer) mustRelease() { must(s.t, s.release()) }

func TestConformance(t *testing.T) {
	for name, setUp := range map[string]func(*stirrer) (stir func()){
		"Undisturbed":   func(*stirrer) func() { return func() {} },
		"DrainingAside": func(s *stirrer) func() { return s.drainAside },
		"Frozen": func(s *stirrer) func() {
			s.onWriteBack = s.release
			var one sync.Mutex
			return func() {
				one.Lock()
				defer one.Unlock()
				s.holdDrain()
			}
		},
		"NearlyFull": func(s *stirrer) func() {
			s.onAdmit = func(_ []file.Change, _ file.Policy, last bool) error {
				if !last && s.oneIn(3) {
					return file.ErrNoSpace
				}
				return nil
			}
			return func() {}
		},
	} {
		t.Run(name, func(t *testing.T) {
			filetest.Run(t, func(t *testing.T) filetest.Subject {
				s := &stirrer{backing: newBacking(t), random: rand.New(rand.NewPCG(1, 2))}
				return subject(s, setUp(s))
			})
		})
	}
}

func subject(s *stirrer, stir func()) filetest.Subject {
	// The larger size keeps the cache from waiting for a drain that is held.
	options := Options{Sessions: func(file.Session) {}}
	if s.onWriteBack != nil {
		options.Size = 128 << 20
	}
	c := s.open(options)
	shut := func() {
		s.mustRelease()
		s.drains.Wait()
		must(s.t, s.drain())
		checkBooks(s.t, c)
		must(s.t, c.Close())
	}
	s.t.Cleanup(func() {
		s.mustRelease()
		s.drains.Wait()
	})
	return filetest.Subject{Store: stirred{c, stir}, Volume: 1, Reopen: func() file.Store {
		shut()
		c = s.open(options)
		return stirred{c, stir}
	}}
}
