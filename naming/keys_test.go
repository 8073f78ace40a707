package naming

import (
	"testing"

	"loris/file"
)

func TestOnlyTheRootIsVisibleAmongTheFixedNumbers(t *testing.T) {
	var shown []file.Number
	for n := range file.FirstNumber + 2 {
		if Visible(n) {
			shown = append(shown, n)
		}
	}
	equalLists(t, shown, 1, 16, 17)
	equal(t, Visible(file.MaxNumber), true)
}
