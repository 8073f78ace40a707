// Package keys gets passphrases from the user, and turns them into the keys of pools.
//
// A [Source] is a key file, a prompt, or the process that started a daemon. A [Chain] asks its
// source only when a pool turns out to be encrypted, and keeps the key for the rest of the command.
//
// # Guarantees
//
// A passphrase is never in a process's arguments or environment, and never in an error. Before
// a process reads one, it is closed to core dumps and to debuggers without privilege.
package keys
