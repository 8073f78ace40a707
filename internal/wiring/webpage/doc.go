// Package webpage draws a pool's report as one page of HTML.
//
// The page has no script and loads nothing: its charts are inline SVG, and its policy
// forbids every request. Whatever a user can name goes through the template's
// function "text", or one that uses it.
//
// It keeps no state.
package webpage
