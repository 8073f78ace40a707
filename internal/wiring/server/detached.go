package server

import (
	"fmt"
	"io"
	"os"
	"syscall"

	"loris/internal/wiring/control"
	"loris/internal/wiring/state"
)

// reportFD is the descriptor on which a detached daemon reports to its starter.
const reportFD = 3

// Starter is the process that started a detached daemon, and waits for its mount. It
// watches the daemon's work until then.
type Starter struct {
	control.Watcher
	reporter *control.Reporter
	pipe     *os.File // nil once the starter has its answer
}

// NewStarter begins to report to the process that started this one.
func NewStarter() *Starter {
	syscall.CloseOnExec(reportFD)
	pipe := os.NewFile(reportFD, "report")
	reporter := control.NewReporter(pipe)
	return &Starter{Watcher: reporter, reporter: reporter, pipe: pipe}
}

// Ready tells the starter that the mount is ready.
func (s *Starter) Ready() {
	_ = os.Chdir("/") // so as to keep no other filesystem busy
	s.reporter.Finish(nil)
	_ = s.pipe.Close() // the answer has been written
	s.pipe = nil
}

// Ended tells the starter why the daemon has ended, if it is still waiting.
func (s *Starter) Ended(outcome error) {
	if s.pipe != nil {
		s.reporter.Finish(outcome)
	}
}

// TakeLog opens a pool's log, and sends standard error there for the sake of panics.
func TakeLog(folder state.Folder, watcher control.Watcher) io.Writer {
	if info, err := os.Stat(folder.Path); err != nil || int(info.Sys().(*syscall.Stat_t).Uid) != os.Geteuid() {
		return io.Discard // the mount will be refused
	}
	log, err := folder.OpenLog()
	if err == nil {
		err = syscall.Dup3(int(log.File.Fd()), syscall.Stderr, 0)
	}
	if err != nil {
		watcher.Note(fmt.Sprintf("the daemon will keep no log: %v", err))
		return io.Discard
	}
	return log
}
