package cache

import "loris/internal/lib/tap"

// Tap returns where the reads and writes of programs can be followed. Writes show only
// if [Options.Sessions] is set.
func (c *Cache) Tap() *tap.Tap { return &c.sessions.tap }
