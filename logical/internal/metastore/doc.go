// Package metastore keeps the pages of the index on the devices, and owns the
// question of how many copies they have.
//
// The pages lie in one physical file. A page's place is its block in that file, and
// the set of devices that have it. New pages are appended, and freed ones punched out.
// The pages that matter most have a twin on each device, in a second file.
//
// A [Store] writes pages. Package txn keeps it, so the writer lock guards it. Its
// [Needs] say what policies ask of the metadata, and anyone may raise them. Only a
// Store lowers them.
//
// # Locking
//
// Needs are read atomically. Their changes, and the list of pages that have a bad copy,
// each have a lock under which nothing else is taken.
package metastore
