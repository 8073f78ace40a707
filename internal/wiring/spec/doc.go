// Package spec reads the DEVICE words of the command line, PATH[,KEY=VALUE...]
// and s3://BUCKET/PREFIX,endpoint=URL[,KEY=VALUE...], and finds a bucket's keys.
//
// It checks their form alone, and opens no device. Case and surrounding spaces
// matter nowhere but in the case of a path.
//
// It also has the list of [Layouts] that the program knows. It keeps no state.
package spec
