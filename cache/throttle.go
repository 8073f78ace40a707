package cache

// load measures dirty state.
type load struct {
	pages int
	runs  int // separate spans, each of which may cost a seek
	bytes int // of attributes and bookkeeping
}

func (l *load) add(m load)      { *l = load{l.pages + m.pages, l.runs + m.runs, l.bytes + m.bytes} }
func (l *load) subtract(m load) { l.add(load{-m.pages, -m.runs, -m.bytes}) }

// A writer is heavy if its file has a sixteenth of the dirty pages. Heavy writers wait while
// a quarter of the limit is still free, so a stream to a slow disk holds up no light writer.
const (
	heavyShare = 16
	lightShare = 4
)

// throttle is the state of the writers that wait for a drain.
type throttle struct {
	staged  load // of operations that are on their way into the open batch
	waiting int
	rounds  int   // of background write-back
	err     error // of the last round
}

// full reports whether an operation must wait. The last one to be let in may
// overshoot a limit, so that a large one is never starved by small ones.
func (c *Cache) full(op *operation) bool {
	dirty, limit := c.throttle.staged, c.limits.dirty
	dirty.add(c.open.load)
	if c.frozen != nil {
		dirty.add(c.frozen.load)
	}
	if op.heavy(limit) {
		limit.subtract(load{limit.pages / lightShare, limit.runs / lightShare, limit.bytes / lightShare})
	}
	return op.load.pages > 0 && dirty.pages >= limit.pages ||
		op.load.runs > 0 && dirty.runs >= limit.runs ||
		op.load.bytes > 0 && dirty.bytes >= limit.bytes
}

func (op *operation) heavy(limit load) bool {
	pages := op.load.pages
	for i := range op.targets {
		e := op.targets[i].entry
		for _, d := range [...]*delta{e.open, e.frozen} {
			if d != nil {
				pages += int(d.written.blocks)
			}
		}
	}
	return op.load.pages > 0 && pages >= limit.pages/heavyShare
}

// waitForRoom returns once an operation fits, or cannot hope to.
func (c *Cache) waitForRoom(op *operation) error {
	t := &c.throttle
	for round := t.rounds; ; {
		if err := c.refusal(); err != nil || !c.full(op) {
			return err
		}
		if t.rounds != round && t.err != nil {
			return t.err
		}
		t.waiting++
		c.kickWriteBack()
		c.changed.Wait()
		t.waiting--
	}
}

func (c *Cache) wantsWriteBack() bool {
	if c.closed || c.failure != nil || c.holding || c.open.empty() {
		return false
	}
	open, limit := c.open.load, c.limits.writeBack
	return open.pages >= limit.pages || open.runs >= limit.runs || open.bytes >= limit.bytes ||
		c.throttle.waiting > 0 && c.frozen == nil
}

func (c *Cache) kickWriteBack() {
	if c.wantsWriteBack() {
		signal(c.kick)
	}
}

// signal wakes the goroutine that listens to a channel of capacity one.
func signal(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}

func (c *Cache) writeBackLoop() {
	for {
		select {
		case <-c.quit:
			return
		case <-c.kick:
			c.writeBackRound()
		}
	}
}

func (c *Cache) writeBackRound() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.wantsWriteBack() {
		return
	}
	var err error
	c.unlocked(func() { err = c.backing.WriteBack() })
	c.throttle.rounds++
	c.throttle.err = err
	c.changed.Broadcast()
}
