// Package s3 makes a prefix in an S3 bucket an object store for the object layout.
//
// It talks to the one endpoint that it is given, over HTTP/1, and follows no
// redirect. Its errors quote nothing of a reply but the status and a plain error
// code, since a server may echo the keys.
//
// A call is tried several times, and ends within the time-out. Once one has given
// up, the store counts as down for as long again, and calls fail at once. A delete
// never has that effect, since many stores allow all but that.
//
// Everything may be called concurrently.
package s3
