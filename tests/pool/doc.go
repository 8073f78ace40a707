// Package pool tests whole pools on simulated disks, below the naming layer:
// power cuts, damage, and devices that come and go.
package pool
