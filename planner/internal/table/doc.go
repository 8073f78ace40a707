// Package table reads a table of measurements from CSV, as people and spreadsheets
// save it. It finds the separator and the header by the names of the columns that are
// wanted, and the decimal mark from the numbers. What stays ambiguous is an error.
package table
