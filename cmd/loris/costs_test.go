package main

import "testing"

// The tests of the binary build it with other costs, so only this one sees what users get.
func TestUsersKeysAreCostlyToGuess(t *testing.T) {
	if costs := keyCosts(nil); costs.Passes < 3 || costs.MemoryKiB < 64<<10 {
		t.Errorf("the costs are %+v", costs)
	}
}
