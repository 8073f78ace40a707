//go:build !weak_keys_for_tests

package main

import "loris/internal/lib/crypt"

// keyCosts returns what guessing a new key must cost. No flag or variable lowers that.
func keyCosts(*terminal) crypt.Costs { return crypt.DefaultCosts() }
