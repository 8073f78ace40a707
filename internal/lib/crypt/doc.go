// Package crypt holds the keys of an encrypted pool, and seals what the pool stores.
// docs/encryption.md states the construction.
//
// A pool has one random [Key]. Its [Slots], which every label bears, hold that key once for
// each passphrase. A [Cipher] encrypts for one device with AES-256-GCM, under keys that HKDF
// derives from the pool's.
//
// # Guarantees
//
// Every nonce comes from the kernel's random source at the time of sealing. No counter is
// stored, so no power cut, older state or copy of a device can bring a nonce back.
//
// Secrets print as nothing, and are never passed as arrays, so that neither a log nor a stack
// trace shows them. A Key and a Cipher may be used concurrently. Slots never change: a change
// returns new ones.
package crypt
