package physical

import "loris/internal/lib/watchdog"

// Watchdog implements [watchdog.Holder].
func (m *member) Watchdog() *watchdog.Watchdog { return watchdog.Of(m.dev.Device) }
