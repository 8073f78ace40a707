//go:build weak_keys_for_tests

package main

import "loris/internal/lib/crypt"

// keyCosts spares the tests the time and memory of Argon2. Only they build with this tag.
func keyCosts(t *terminal) crypt.Costs {
	t.Note("this program was built for tests, and the keys that it makes are easy to guess")
	return crypt.LeastCosts()
}
