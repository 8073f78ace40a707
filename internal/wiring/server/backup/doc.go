// Package backup schedules, clones, sends and receives the snapshots of an open pool. It
// joins the pool's history to the naming layer, and knows nothing of mounts or commands:
// its caller sees to it that nothing else uses a volume that it changes.
//
// # Receiving
//
// A [Reception] stages its volume, so users go on seeing the old state. It then undoes
// whatever has changed there since the stream's base, applies the records, and commits.
// Each operation stores the stream's position in the volume. So after a power cut the
// volume holds some beginning of the stream, and knows which.
package backup
