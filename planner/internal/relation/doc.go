// Package relation learns from a table of runs how performance on one system relates
// to that on another, and puts the result in the table's terms.
//
// It keeps no state beyond the [Relation] that it returns.
package relation
