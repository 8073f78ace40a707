// Package plugins moves each file of a pool to the devices that suit its use.
package plugins
