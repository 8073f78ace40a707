// Package s3test runs a real S3 server for tests, behind a proxy that counts
// requests and injects faults. Both listen on loopback ports.
//
// The server is versitygw. Unless it is there already, it is installed from its
// Go module into the user's cache folder, where `make test` puts it too.
package s3test
