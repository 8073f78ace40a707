// Package cart learns the ratio of two systems' performance with a regression tree,
// after Breiman, Friedman, Olshen and Stone, "Classification and Regression Trees".
//
// Splits fall midway between two values and minimise the squared error, and a leaf
// predicts its mean ratio. Pruning is by cost and complexity, at the strength that
// cross-validates best. Errors are means of |predicted - real| / real. The same samples
// always give the same model.
package cart
