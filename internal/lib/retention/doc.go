// Package retention decides when a volume is due a scheduled snapshot, and which of
// those snapshots to drop. Its functions are pure, and read no clock.
//
// A snapshot that is the first of its hour, day, week or month stands for that period.
// [Keep] counts periods that have a snapshot, and not time that has passed. So neither
// downtime, an idle volume nor a wrong clock can expire a history.
package retention
