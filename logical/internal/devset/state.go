package devset

import "fmt"

// State is the condition of a device. Whether it is being evacuated is another matter.
type State uint8

const (
	// Missing devices were not there when the pool was opened. All start in this state.
	Missing State = iota
	// Online devices are read and written.
	Online
	// Faulted devices failed a write or a flush, and are not used until they rejoin.
	Faulted
	// Broken devices have lost part of their module's structure. While present they
	// are still read, but they are not written until they have been emptied.
	Broken
)

func (s State) String() string { return [...]string{"missing", "online", "faulted", "broken"}[s] }

// event is something that happens to a device.
type event string

const (
	opened    event = "opened"    // its module was opened
	failed    event = "failed"    // it could not be opened, written or flushed
	corrupted event = "corrupted" // its module's structure turned out to be damaged
	emptied   event = "emptied"   // it was given a new, empty module
)

// after is the state machine: it returns the state that an event leads to.
func (s State) after(e event) (State, error) {
	type transition struct {
		from State
		on   event
	}
	next, ok := map[transition]State{
		{Missing, opened}:    Online,
		{Missing, failed}:    Faulted,
		{Missing, corrupted}: Broken,
		{Online, failed}:     Faulted,
		{Online, corrupted}:  Broken,
		{Faulted, opened}:    Online,
		{Broken, opened}:     Broken,
		{Broken, failed}:     Broken,
		{Broken, corrupted}:  Broken,
		{Broken, emptied}:    Online,
	}[transition{s, e}]
	if !ok {
		return s, fmt.Errorf("a device that is %s cannot be %s", s, e)
	}
	return next, nil
}
