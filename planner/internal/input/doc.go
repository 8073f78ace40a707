// Package input reads text and quantities as people and spreadsheets write them.
// What could mean two things is refused, with the way to say which.
package input
